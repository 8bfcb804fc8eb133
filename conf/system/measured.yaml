# Your own files. `size`, `sparsity`, `placement`, `noise`, `faults` and `spoil` do not apply.
name: measured
_target_: piggo.systems.measured.MeasuredSystem
case: null  # a folder with train.yaml, train.csv, test.yaml, test.csv and truth.csv; or name the files:
structure: null
record: null
truth: null  # optional: a CSV with some of an estimate's columns, for scoring alone
train_structure: null  # null: the case's, or else `structure`. A list, for several
train_records: null  # a list; null: the case's, or else `record`. For several structures, a record or a list for each
