import json
import os
import stat

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import ROOT, model, refusal

import epidsl

TEXT = """model "Sarampión $x$"; compartments S, Ñ; groups zone: "01", "NAN"; population = 40
    parameters { k = 0.3 }; transitions { cases: S -> Ñ at k }; outputs { odd = sqrt(Ñ - 3) }
    measures { never = first(Ñ > 99); S = final(S) }
    run { until = 2; every = 0.5; runs = 3; seed = 9; start = "2020-01-01" }"""


@pytest.fixture(params=["ode", "leap"])
def result(request):
    return (
        model(TEXT).with_parameters(k=1 / 3).run(engine=request.param, by="zone", backend="numpy")
    )


def test_the_table_has_its_columns_in_order(result):
    runs = ["run"] if "seed" in result.data.attrs else []
    assert list(result.to_dataframe()) == [*runs, "time", "date", "zone", "S", "Ñ", "cases", "odd"]


@pytest.mark.parametrize("ending", ["csv", "parquet", "nc"])
def test_a_saved_result_comes_back_whole(result, tmp_path, ending):
    result.save(tmp_path / f"out.{ending}")
    again = epidsl.load_result(tmp_path / f"out.{ending}").data
    xr.testing.assert_identical(again, result.data)
    assert again.attrs["model"] == TEXT
    assert json.loads(again.attrs["parameters"])["k"] == 1 / 3
    assert {"format_version", "versions", "engine", "backend"} <= again.attrs.keys()


@pytest.mark.parametrize("ending", ["csv", "parquet", "nc"])
def test_files_of_format_1_still_open(ending):
    stored = epidsl.load_result(ROOT / "tests" / "stored" / f"format_1.{ending}")
    assert stored.data.attrs["format_version"] == 1
    assert stored.data.S.sizes == {"run": 3, "time": 5, "zone": 2}
    assert ((stored.data.S + stored.data["Ñ"]) == 20).all()
    assert (stored.data.S[:, -1].sum("zone") == stored.measures.S).all()


def test_a_newer_format_is_refused(result, tmp_path):
    result.data.attrs["format_version"] = 99
    result.save(tmp_path / "out.nc")
    assert "newer than this release" in refusal(epidsl.load_result, tmp_path / "out.nc")


def test_a_failed_save_leaves_the_old_file(result, tmp_path, monkeypatch):
    def fill_the_disk(frame, path, **options):
        path.write_text("half")
        raise OSError(28, "full")

    (tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr(pd.DataFrame, "to_csv", fill_the_disk)
    assert "No space left" in refusal(result.save, tmp_path / "out.csv")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"out.csv": "old"}


def test_an_ensemble_plots_its_median_and_bands(tmp_path):
    result = epidsl.load("sir").run(engine="leap", runs=40, seed=1, until=30, backend="numpy")
    (ax,) = result.plot(tmp_path / "plot.png", columns="I").axes
    np.testing.assert_allclose(ax.lines[0].get_ydata(), result.data.I.median("run"))
    assert (
        ax.collections[0].get_paths()[0].vertices[:, 1].max()
        == result.data.I.quantile(0.975, "run").max()
    )
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_a_plot_by_group_has_a_panel_for_each_column(result, tmp_path):
    figure = result.plot(tmp_path / "plot.pdf")
    assert [ax.get_title("left") for ax in figure.axes] == ["S", "Ñ", "cases", "odd"]
    assert [text.get_text() for text in figure.legends[0].texts] == ["01", "NAN"]


def test_results_to_lay_beside_another_come_in_any_collection():
    made = model(TEXT)
    result, other = made.run(engine="ode"), made.run(engine="leap", backend="numpy")

    def curves(beside):
        return sum(len(ax.lines) for ax in result.plot(columns="S", beside=beside).axes)

    assert curves([other]) == curves(iter([other])) == curves(other) > curves(None) == curves(())
    assert "takes results" in refusal(result.plot, beside=["leap"])


def test_a_file_of_format_1_from_another_century_opens():
    data = epidsl.load_result(ROOT / "tests" / "stored" / "format_1_dated_1666.nc").data
    assert data.date.values[[0, 3]].astype(str).tolist() == [
        "1666-06-19T00:00:00",
        "1666-06-20T12:00:00",
    ]
    assert data.I.values[-1] == pytest.approx(1000 * np.exp(-0.2))


@pytest.mark.parametrize(
    ("start", "every", "last"),
    [
        ("0541-03-01", 0.25, "0541-03-01T12:00:00"),
        ("1582-10-01", 5, "1582-10-11T00:00:00"),  # a day that the change of calendar left out
        ("2262-01-01", 365, "2264-01-01T00:00:00"),
        ("2020-01-01", 1e-6, "2020-01-01T00:00:00"),
    ],
)
def test_far_dates_and_close_ones_come_back(tmp_path, start, every, last):
    text = "compartments I, R; transitions { I -> R at 0.1 }; population = 9; run { start = "
    result = model(f'{text}"{start}" }}').run(until=2 * every, every=every, backend="numpy")
    assert str(result.data.date.values[-1]) == last
    for ending in ("csv", "parquet", "nc"):
        result.save(tmp_path / f"out.{ending}")
        again = epidsl.load_result(tmp_path / f"out.{ending}")
        xr.testing.assert_identical(again.data, result.data)
        assert repr(again) == repr(result)


@pytest.mark.skipif(os.name != "posix", reason="the permissions are those of POSIX")
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o755])
@pytest.mark.parametrize("name", ["out.csv", "out.parquet", "out.nc", "out.png"])
def test_a_file_that_is_replaced_keeps_its_permissions(tmp_path, name, mode):
    result = model(TEXT).run(engine="ode", backend="numpy")
    (path := tmp_path / name).write_text("old")
    path.chmod(mode)
    result.plot(path, columns="S") if name.endswith("png") else result.save(path)
    assert stat.S_IMODE(path.stat().st_mode) == mode and path.read_bytes() != b"old"
