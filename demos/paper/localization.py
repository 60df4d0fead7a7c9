# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Localization
#
# The paper's first experiment: a random coefficient between 1 and 100, and $f = 1$. A constant
# source lies in the coarse polynomials, so the whole error comes from the patches' finite size
# $\ell$ and from the cut after $n$ modes. With enough modes, both methods gain digits with each
# layer. Run it as a script with `--full` for the paper's size.

# %%
from experiment import compare, paper_points

compare("localization", {"Random coefficient, f = 1": paper_points(1)}, "oversampling")
