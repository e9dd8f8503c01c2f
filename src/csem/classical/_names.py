"""What readers see for the coefficients and the methods."""

COEFFICIENTS = {
    "alpha": "Alpha",
    "feldt": "Feldt's coefficient",
    "kr20": "KR-20",
    "kr21": "KR-21",
    "stratified_alpha": "Stratified alpha",
    "stratified_feldt": "Stratified Feldt",
    "omega": "Omega",
}
METHODS = {
    "gt_absolute": "G theory, absolute",
    "gt_relative": "G theory, relative",
    "thorndike": "Thorndike",
    "feldt_qualls": "Feldt–Qualls",
    "mollenkopf_feldt": "Mollenkopf–Feldt",
    "anova": "ANOVA",
    "lord": "Lord",
    "lord_keats": "Lord–Keats",
    "compound_binomial": "Compound binomial",
}
