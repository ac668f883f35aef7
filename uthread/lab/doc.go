// Package lab runs a workload under a scheduling policy, and measures how it fared.
//
//	jobs := []lab.Job{{Name: "A", Work: 5 * time.Millisecond}, {Name: "B", Work: time.Millisecond, At: time.Millisecond}}
//	result, err := lab.Run(ctx, uthread.Config{Virtual: true, Policy: policy.SRPT()}, jobs)
//	fmt.Println(result.Turnaround.Mean, result.Jobs[1].Response)
//
// Each job is a thread of an ordinary runtime, in simulated or real time, so any policy will do. Jobs come from code, from
// [Random], or from text by [ParseJob] and [ReadJobs]. A [Sweep] compares policies as the load grows, and [Check] tests one of your own.
package lab
