# Your own files. `size`, `sparsity` and `noise` do not apply.
name: measured
structure: null
record: null
truth: null  # optional: a CSV with some of an estimate's columns, for scoring alone
train_structure: ${.structure}
train_records:
  - ${..record}
