"""Random numbers in a kernel for all the groups, nodes or edges at once."""

from epidsl.runtime.arrays import Array
from epidsl.runtime.kernels.compiling import Number, Record, i64, inner, u32
from epidsl.runtime.kernels.samplers import (
    binomial_accepts,
    binomial_hat,
    binomial_squeeze,
    scalar_binomial,
    uniform,
)
from epidsl.runtime.records import CHUNK


@inner
def binomials(rng: Record, people: Array, chances: Array, size: int, w: Record) -> None:
    """Replace numbers of people by draws. Trying many side by side is 2 to 3 times as fast."""
    for first in range(0, size, CHUNK):
        large, small = u32(0), u32(0)
        for at in range(u32(first), u32(min(first + CHUNK, size))):
            n, p = people[at], min(chances[at], 1 - chances[at])
            w.n[large], w.p[large], w.at[large], w.small[small] = n, p, at, at
            is_large, is_random = (n * p >= 10) & (size >= 8), (n > 0) & (chances[at] > 0)
            large, small = u32(large + (is_large & is_random)), u32(small + (is_random & ~is_large))
            people[at] = n if is_random else 0.0
        for j in range(small):
            people[w.small[j]] = scalar_binomial(rng, people[w.small[j]], chances[w.small[j]])
        while large:
            for j in range(large):
                w.u[j], w.v[j] = uniform(rng), uniform(rng)
            for j in range(large):
                w.k[j], is_sure, height = binomial_hat(w.n[j], w.p[j], w.u[j], w.v[j])
                low, w.high[j] = binomial_squeeze(w.n[j], w.p[j], w.k[j])
                w.height[j] = -1.0 if is_sure | (height < low) else height
            left = u32(0)
            for j in range(large):
                n, p, k, at, is_taken = w.n[j], w.p[j], w.k[j], w.at[j], w.height[j] < 0
                if (w.height[j] >= 0) & (w.height[j] <= w.high[j]):
                    is_taken = binomial_accepts(n, p, k, w.height[j])
                people[at] = k if chances[at] <= 0.5 else n - k
                w.n[left], w.p[left], w.at[left] = n, p, at
                left = u32(left + (not is_taken))
            large = left


@inner
def arrange(start: Array, people: Array, shares: Array, origins: Array, routes: Array) -> None:
    """The largest share goes first: it is often that of staying at home, with the most people."""
    for node in range(len(origins)):
        first = end = top = i64(start[node])
        for edge in range(first, i64(start[node + 1]) if people[node] > 0 else first):
            routes[end].rest, routes[end].edge = shares[edge], edge
            top = end if shares[edge] > routes[top].rest else top
            end += shares[edge] > 0
        equal_from, rest = end, 0.0
        if end > first:
            routes[first].edge, routes[top].edge = routes[top].edge, routes[first].edge
        for route in range(end - 1, first - 1, -1):
            share = shares[routes[route].edge]
            equal_from -= (equal_from == route + 1) & (share == shares[routes[end - 1].edge])
            rest += share
            routes[route].rest = rest
        origins[node].first, origins[node].equal_from, origins[node].end = first, equal_from, end


@inner
def place_each(
    rng: Record,
    people: float,
    routes: Array,
    first: Number,
    end: Number,
    are_equal: bool,
    sent: Array,
) -> None:
    for _ in range(i64(people) if are_equal else 0):
        sent[routes[u32(first + i64(uniform(rng) * (end - first)))].edge] += 1
    for _ in range(0 if are_equal else i64(people)):
        pick, route, width = uniform(rng) * routes[u32(first)].rest, first, end - first
        while width > 1:
            route += width // 2 * (routes[u32(route + width // 2)].rest > pick)
            width -= width // 2
        sent[routes[u32(route)].edge] += 1


@inner
def send(
    rng: Record, scratch: Array, going: Array, origins: Array, routes: Array, sent: Array, w: Record
) -> None:
    """A multinomial at each node, of scratch[0] people. In each round some pass one more route."""
    people, passing, chances, count, passed = scratch[0], scratch[1], scratch[2], 0, 0
    for edge in range(len(sent)):
        sent[edge] = 0.0
    for node in range(len(origins)):
        going[count], passing[count] = node, people[node]
        count += 1
    while count:
        left = u32(0)
        for j in range(u32(count)):
            origin, n = origins[going[j]], passing[j]
            route, end = i64(origin.first) + passed, i64(origin.end)
            if passed:
                sent[routes[u32(route - 1)].edge] = people[j] - n
            if not (n > 0 and route < end):
                continue
            if route == end - 1:
                sent[routes[u32(route)].edge] = n
            elif n <= (end - route) * (16 if route >= origin.equal_from else 2 * (passed > 0)):
                # They are so few that this is quicker.
                place_each(rng, n, routes, route, end, route >= origin.equal_from, sent)
            else:
                going[left], people[left], passing[left] = going[j], n, n
                chances[left] = routes[u32(route + 1)].rest / routes[u32(route)].rest
                left = u32(left + 1)
        count, passed = i64(left), passed + 1
        binomials(rng, passing, chances, count, w)
