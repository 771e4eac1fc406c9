"""The compiled engines PIQP, HiGHS and Clarabel, on a model's lifted form."""
