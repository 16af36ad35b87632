"""The planning model as a mixed-integer programme (MIP), solved by HiGHS."""
