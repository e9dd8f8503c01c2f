"""The methods paragraph of a report, and the works that it cites."""

from __future__ import annotations

import re
from collections.abc import Mapping
from html import escape
from typing import Any

from csem._version import __version__

_WORKS = """\
Brennan, R. L. (1998). Raw-score conditional standard errors of measurement in generalizability \
theory. Applied Psychological Measurement, 22, 307–331.
Brennan, R. L. (2001). Generalizability theory. Springer.
Christensen, K. B., Bjorner, J. B., Kreiner, S., & Petersen, J. H. (2002). Testing \
unidimensionality in polytomous Rasch models. Psychometrika, 67, 563–574.
Cronbach, L. J. (1951). Coefficient alpha and the internal structure of tests. Psychometrika, 16, \
297–334.
Efron, B., & Tibshirani, R. J. (1993). An introduction to the bootstrap. Chapman & Hall.
Feldt, L. S., & Brennan, R. L. (1989). Reliability. In R. L. Linn (Ed.), Educational measurement \
(3rd ed., pp. 105–146). Macmillan.
Graybill, F. A., & Wang, C.-M. (1980). Confidence intervals on nonnegative linear combinations of \
variances. Journal of the American Statistical Association, 75, 869–873.
Haberman, S. J. (2008). When can subscores have value? Journal of Educational and Behavioral \
Statistics, 33, 204–229.
Hanson, B. A., & Brennan, R. L. (1990). An investigation of classification consistency indexes \
estimated under alternative strong true score models. Journal of Educational Measurement, 27, \
345–359.
Jacobson, N. S., & Truax, P. (1991). Clinical significance: A statistical approach to defining \
meaningful change in psychotherapy research. Journal of Consulting and Clinical Psychology, 59, \
12–19.
Kolen, M. J., Zeng, L., & Hanson, B. A. (1996). Conditional standard errors of measurement for \
scale scores using IRT. Journal of Educational Measurement, 33, 129–140.
Lee, W.-C. (2010). Classification consistency and accuracy for complex assessments using item \
response theory. Journal of Educational Measurement, 47, 1–17.
Linacre, J. M. (1989). Many-facet Rasch measurement. MESA Press.
Livingston, S. A., & Lewis, C. (1995). Estimating the consistency and accuracy of classifications \
based on test scores. Journal of Educational Measurement, 32, 179–197.
Mantel, N., & Haenszel, W. (1959). Statistical aspects of the analysis of data from retrospective \
studies of disease. Journal of the National Cancer Institute, 22, 719–748.
McDonald, R. P. (1999). Test theory: A unified treatment. Lawrence Erlbaum Associates.
McGraw, K. O., & Wong, S. P. (1996). Forming inferences about some intraclass correlation \
coefficients. Psychological Methods, 1, 30–46.
Newcombe, R. G. (1998). Interval estimation for the difference between independent proportions: \
Comparison of eleven methods. Statistics in Medicine, 17, 873–890.
Rudner, L. M. (2001). Computing the expected proportions of misclassified examinees. Practical \
Assessment, Research & Evaluation, 7(14).
Shrout, P. E., & Fleiss, J. L. (1979). Intraclass correlations: Uses in assessing rater \
reliability. Psychological Bulletin, 86, 420–428.
Smyth, G. K. (2004). Linear models and empirical Bayes methods for assessing differential \
expression in microarray experiments. Statistical Applications in Genetics and Molecular Biology, \
3, Article 3.
Warm, T. A. (1989). Weighted likelihood estimation of ability in item response theory. \
Psychometrika, 54, 427–450.
Wilson, E. B. (1927). Probable inference, the law of succession, and statistical inference. \
Journal of the American Statistical Association, 22, 209–212.
""".splitlines()


def _is_cited(work: str, text: str) -> bool:
    author, year = work.partition(",")[0], re.findall(r"\((\d{4})\)", work)[0]
    return bool(re.search(rf"{author}\D{{0,30}}{year}", text))


def methods_html(methods: str, settings: Mapping[str, Any]) -> list[str]:
    unsaid = "seed" in settings and ", seed " not in methods
    seed = f", seed {settings['seed']}" if unsaid else ""
    text = f"{methods} The analysis was run with csem {__version__}{seed}."
    parts = [f"<p>{escape(text)}</p>"]
    if "Command" in settings:
        parts.append(f"<p>To repeat it: <code>{escape(str(settings['Command']))}</code></p>")
    return parts + [
        f'<p class="note">{escape(work)}</p>' for work in _WORKS if _is_cited(work, methods)
    ]
