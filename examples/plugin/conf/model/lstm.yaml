name: lstm
_target_: lstm.LSTM
width: 16
