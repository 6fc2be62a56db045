"""Models to and from SBML. Its modules need libSBML, which is an extra."""
