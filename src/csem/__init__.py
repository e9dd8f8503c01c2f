"""How precise is this person's test score? Conditional standard errors of measurement (CSEMs).

Start with a table that has one row per person and one column per item, and print the result:

>>> import csem
>>> data = csem.datasets.iowa_like()  # or csem.read_responses("scores.xlsx")
>>> fit = csem.csem_gt(data)
>>> round(fit.erho2, 2)  # the reliability; print(fit) tells the rest
0.89

==========================================  ===========================================
Your question                               Use
==========================================  ===========================================
How precise is each score?                  `csem_gt`, `score_table`, `true_score_band`
How reliable is the total?                  `reliability`
Are the subscales worth reporting?          `subscores`
How much error do raters or tasks add?      `g_study`
What would an average rater have given?     `fit_mfrm`, `fair_average_table`
How often is a pass or a fail right?        `classification`
Do scores hold up at a retest?              `retest`
Has this person really changed?             `reliable_change`
Is the test as precise in every group?      `compare_groups`
Do the items measure one thing?             `martin_lof`
What is each person's θ, and its error?     `fit_irt`, `score_irt`
How reliable are scores that have errors?   `empirical_reliability`
How precise is a test with IRT parameters?  `rel_test`, `read_items`, `fit_rasch`
==========================================  ===========================================

Each result has `summary()` for its tables and `to_dict()` for its single numbers. Where it has a
row for each person, that table is `estimates`. `write_report(fit, "report.docx")` writes a report
for Word, and `write_table(fit, "tables.tex")` the tables for LaTeX.

`help(csem.csem_gt)` has the arguments and an example, as has every other function. In a terminal,
`csem --help` lists the same analyses as commands.
"""

# Neither we nor pandas could load this in a thread that outlives the main one.
import concurrent.futures.thread as _thread

import lazy_loader

from csem import _old_pickles

# __init__.pyi lists the public names. Each loads on first use, so a command pays only for its own.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name != "autodiff"]  # which needs JAX

_old_pickles.install()
