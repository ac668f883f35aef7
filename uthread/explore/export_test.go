package explore

// RunUntil is Run, with a say in when the shrinker stops.
func RunUntil(opts Options, program func(), enough func() bool) Result {
	opts, _ = opts.withDefaults()
	r, err := newRunner(opts, subject{program: program})
	if err != nil {
		panic(err)
	}
	defer r.close()
	result, err := r.search(opts)
	if r.enough = enough; err != nil {
		result.Failure = r.report(err)
	}
	return result
}

// RunUnshrunk is Run with no shrinking.
func RunUnshrunk(opts Options, program func()) Result {
	return RunUntil(opts, program, func() bool { return true })
}
