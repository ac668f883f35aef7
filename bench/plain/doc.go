// Package plain is benchmarks in ordinary Go, which know nothing of weft. bench/compare builds them twice, with go and as cmd/weft
// would, and runs each on one core and on two.
package plain
