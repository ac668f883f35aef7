// Package bench measures weft beside Go's own equivalents. It has only benchmarks:
//
//	go test -bench . ./bench | tee results; benchstat -col /impl results
//
// Each uses the public API with default settings, preemption on, and GOMAXPROCS equal to its CPUs.
// Command compare adds the C++ peers.
package bench
