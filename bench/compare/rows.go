package main

// A row is one line of the table: one figure of one workload, for weft and for each peer. Lower is better.
type row struct {
	title    string
	workload string // a benchmark's name up to /impl=
	unit     string
	own      string // weft's impl
	peers    []string
}

var peerTitles = map[string]string{
	"go": "Go", "fiber": "Boost.Fiber", "fcontext": "Boost fcontext", "pthreads": "pthreads", "signal": "bare signal",
}

func timed(title, workload string, peers ...string) row {
	return row{title, workload, "ns/op", "weft", peers}
}

var rows = []row{
	timed("raw switch", "Switch/cpus=1", "go", "fcontext"),
	timed("yield, 2 threads", "Yield/threads=2/cpus=1", "go", "fiber"),
	timed("yield, 10,000 threads", "Yield/threads=10000/cpus=1", "go", "fiber"),
	timed("yield, 16 threads, 2 CPUs", "Yield/threads=16/cpus=2", "go"),
	timed("spawn and join", "SpawnJoin/cpus=1", "go", "fiber", "pthreads"),
	timed("spawn and join, 2 CPUs", "SpawnJoin/cpus=2", "go"),
	timed("Cond ping-pong", "CondPingPong/cpus=1", "go", "fiber", "pthreads"),
	timed("Cond ping-pong, 2 CPUs", "CondPingPong/cpus=2", "go"),
	timed("Chan ping-pong", "ChanPingPong/cpus=1", "go", "fiber"),
	timed("Chan ping-pong, 2 CPUs", "ChanPingPong/cpus=2", "go"),
	timed("Mutex, uncontended", "MutexUncontended/cpus=1", "go", "fiber", "pthreads"),
	timed("Mutex, 8 threads, 2 CPUs", "MutexContended/cpus=2", "go", "pthreads"),
	timed("Mask and Restore", "Mask/cpus=1"),
	timed("skynet, Eager", "Skynet/cpus=1", "go", "fiber"),
	timed("skynet, Eager, 2 CPUs", "Skynet/cpus=2", "go", "fiber"),
	{"skynet, default order", "Skynet/cpus=1", "ns/op", "weft-fifo", []string{"go", "fiber"}},
	{"skynet, default order, 2 CPUs", "Skynet/cpus=2", "ns/op", "weft-fifo", []string{"go", "fiber"}},
	timed("mixed work", "Mixed/cpus=1", "go"),
	timed("mixed work, 2 CPUs", "Mixed/cpus=2", "go"),
	{"sleeper's lateness, median", "Lateness/cpus=1", "p50-ns", "weft", []string{"go"}},
	{"sleeper's lateness, 99th percentile", "Lateness/cpus=1", "p99-ns", "weft", []string{"go"}},
	{"sleeper's lateness, median, 2 CPUs", "Lateness/cpus=2", "p50-ns", "weft", []string{"go"}},
	{"sleeper's lateness, 99th percentile, 2 CPUs", "Lateness/cpus=2", "p99-ns", "weft", []string{"go"}},
	timed("one preemption", "Preemption/cpus=1", "signal"),
	{"signals per ms, one runnable thread", "Preemption/cpus=1", "signals/ms", "weft-alone", nil},
	{"memory of a parked thread, of 100,000", "Memory/threads=100000/cpus=1", "B/parked", "weft", []string{"go"}},
	{"memory of a parked thread, of a million", "Memory/threads=1000000/cpus=1", "B/parked", "weft", []string{"go"}},
	{"memory kept per ended thread, of a million", "Memory/threads=1000000/cpus=1", "B/ended", "weft", []string{"go"}},
	{"GC pause, 100,000 threads", "Collection/threads=100000/cpus=2", "pause-ns", "weft", []string{"go"}},
	{"GC pause, a million threads", "Collection/threads=1000000/cpus=2", "pause-ns", "weft", []string{"go"}},
	{"GC CPU time, 100,000 threads", "Collection/threads=100000/cpus=2", "cpu-ns", "weft", []string{"go"}},
	{"GC CPU time, a million threads", "Collection/threads=1000000/cpus=2", "cpu-ns", "weft", []string{"go"}},
	timed("one explored schedule", "Explore/cpus=1"),
}

func (r row) name(impl string) string { return r.workload + "/impl=" + impl }
