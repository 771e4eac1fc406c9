"""The forms in which users hold their data."""

import numpy as np
import pandas as pd
import pylops
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator


def read_only(array):
    array = array.astype(float)
    array.flags.writeable = False
    return array


VECTOR_FORMS = [
    np.ndarray.tolist,
    read_only,
    pd.Series,
    np.ma.masked_array,
    lambda a: a.astype(object),
    lambda a: pd.Series(a, dtype="Int16"),
    lambda a: pd.DataFrame({"y": a}),
]
VECTOR_FORMS += [
    lambda a, kind=kind: a.astype(kind)
    for kind in (np.uint8, np.int8, np.float16, np.float32, np.longdouble, ">f8")
]
MATRIX_FORMS = [
    np.ndarray.tolist,
    read_only,
    np.asfortranarray,
    pd.DataFrame,
    aslinearoperator,
    lambda a: pylops.MatrixMult(a.astype(float)),
]
MATRIX_FORMS += [
    lambda a: pd.DataFrame(a).astype({0: "Int64", 1: "Float32", 2: "boolean"}),
    lambda a: a.repeat(2, axis=1)[:, ::2],
    *VECTOR_FORMS[7:],
]
MATRIX_FORMS += [
    lambda a, kind=kind: getattr(sp, kind)(a.astype(np.uint8))
    for form in ("csr", "csc", "coo", "lil", "dok", "bsr", "dia")
    for kind in (f"{form}_array", f"{form}_matrix")
]
