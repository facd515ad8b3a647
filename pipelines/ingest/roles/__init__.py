"""The one place where a column's role is inferred: from the options, then its name, then its contents.

The other modules of the reader only convert the columns that are chosen here. A vendor's layout names its
own columns, and leaves the rest to be inferred here.
"""
