// Package platform says what the machine offers. On a system that weft does not support it stops the build, with one
// readable error: every other package depends on it, so theirs are never reached.
package platform
