"""For developers: the working tree beside any commit, on problems of every route."""
