"""Saldaña Zepeda's (2017) study of regime switching."""
