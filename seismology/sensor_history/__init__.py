"""Following each sensor through months of data, and finding when it changed.

`measuring` reduces ten minutes of each hour to a `Look`, in raw counts. `history` takes the
inventory's epochs out of a series of looks, and what then still steps is a change to record.
"""
