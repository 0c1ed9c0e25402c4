"""Tools for maintaining the tests: the fuzzer's driver and the makers of fixtures."""
