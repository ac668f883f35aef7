package explore

// RunUntil is Run, with a say in when the shrinker stops.
func RunUntil(opts Options, program func(), enough func() bool) Result {
	return subject{program: program, enough: enough}.search(opts)
}

// RunUnshrunk is Run with no shrinking.
func RunUnshrunk(opts Options, program func()) Result {
	return RunUntil(opts, program, func() bool { return true })
}
