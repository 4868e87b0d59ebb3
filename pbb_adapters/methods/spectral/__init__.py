"""The paper and its loop: step rules, metrics, line searches and the descent."""
