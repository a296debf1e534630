"""Computes a range into the store, in this process or shared among workers."""
