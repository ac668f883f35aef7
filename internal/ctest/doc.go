// Package ctest holds the C that weft's tests need, which a test file cannot, and the tests that use it.
package ctest
