"""An independent reader of canonical plant directories, used by the checker, the peer and the generator.

It shares no code with the product's reader, so that comparing the two evaluations is a meaningful test.
"""
