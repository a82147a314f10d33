"""Tables of parts, of sites and of demand: text files, workbooks and DataFrames.

source, layout     the cells of a file, and where its table lies in them
reading            what a table means
drafted            the user's words on that
rows, guessing     a guess for the rest
files              a list with its joined tables, its log and its sites
reader             from those and their readings to subsystems
account            how it was all read, in words
"""
