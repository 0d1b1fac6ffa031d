"""The flags that several commands share, by topic. They import nothing heavy."""
