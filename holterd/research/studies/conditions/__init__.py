"""Jiménez and others' screen from few leads, rebuilt and measured beside holterd's."""
