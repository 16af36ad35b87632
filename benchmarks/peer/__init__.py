"""The peer: a baseline solver that passes the textbook MIP to HiGHS.

highspy conflicts with the HiGHS inside ortools, so the peer runs in its own virtual environment and process.
"""
