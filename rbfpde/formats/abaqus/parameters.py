"""The parameters of each keyword that is read. Any other one may change what a keyword means."""

#: Of the keywords that make up a mesh.
OF_MESH = {
    "NODE": "NSET SYSTEM INPUT",
    "ELEMENT": "TYPE ELSET INPUT",
    "NSET": "NSET ELSET GENERATE INSTANCE INTERNAL UNSORTED INPUT",
    "ELSET": "ELSET GENERATE INSTANCE INTERNAL UNSORTED INPUT",
    "SURFACE": "NAME TYPE INTERNAL COMBINE CROP TRIM FILLETRADIUS",
    "PART": "NAME",
    "ASSEMBLY": "NAME",
    "INSTANCE": "NAME PART",
    "INCLUDE": "INPUT",
}

_LOAD = "OP AMPLITUDE TIMEDELAY INPUT"
_TIMING = "SOLVER DIRECT TIMERESET"

#: Of those that make up the rest of a model. Some only steer the other programs' own solvers.
OF_MODEL = {
    "MATERIAL": "NAME",
    "ELASTIC": "TYPE",
    "DENSITY": "",
    "EXPANSION": "TYPE ZERO",
    "CONDUCTIVITY": "TYPE",
    "SPECIFICHEAT": "",
    "DAMPING": "ALPHA BETA",
    "ORIENTATION": "NAME SYSTEM DEFINITION",
    "SOLIDSECTION": "ELSET MATERIAL ORIENTATION OFFSET CONTROLS",
    "TIE": "NAME POSITIONTOLERANCE ADJUST TYPE NOROTATION NOTHICKNESS",
    "AMPLITUDE": "NAME TIME DEFINITION SMOOTH INPUT",
    "INITIALCONDITIONS": "TYPE INPUT",
    "STEP": "NAME INC INCF NLGEOM PERTURBATION AMPLITUDE UNSYMM EXTRAPOLATION",
    "STATIC": _TIMING,
    "FREQUENCY": "SOLVER STORAGE GLOBAL EIGENSOLVER NORMALIZATION SIM ACOUSTICCOUPLING",
    "HEATTRANSFER": f"{_TIMING} STEADYSTATE FREQUENCY STORAGE DELTMX END",
    "DYNAMIC": "SOLVER DIRECT ALPHA EXPLICIT HAFTOL NOHAF",
    "BOUNDARY": f"{_LOAD} TYPE",
    **dict.fromkeys(("CLOAD", "DLOAD", "DSLOAD", "TEMPERATURE"), _LOAD),
    **dict.fromkeys(("CFLUX", "DFLUX", "DSFLUX", "FILM", "SFILM"), _LOAD),
}

KNOWN = {keyword: names.split() for keyword, names in (OF_MESH | OF_MODEL).items()}


def completed(word: str, choices: list[str]) -> str:
    """The one choice that a word is the start of; or else the word."""
    longer = [choice for choice in choices if choice.startswith(word)]
    return longer[0] if len(longer) == 1 and word else word


def spelt_out(keyword: str, options: dict[str, bytes]) -> dict[str, bytes]:
    """With shortened names in full."""
    return {completed(name, KNOWN.get(keyword, [])): value for name, value in options.items()}
