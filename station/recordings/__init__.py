"""Reading miniSEED, RefTek 130 and CSS 3.0 files a few megabytes at a time, without ObsPy."""
