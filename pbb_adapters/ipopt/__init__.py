"""The cross-check against IPOPT. cyipopt is imported only when IPOPT is about to run."""
