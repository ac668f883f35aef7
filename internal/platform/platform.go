// Package platform stops the build, with one readable error, on a system that weft does not support.
// Every other package depends on it, so theirs are never reached.
package platform
