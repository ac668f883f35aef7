package main

import "slices"

// A row is one line of the table: one figure of one workload, for weft and for each peer. Lower is better.
type row struct {
	title    string
	workload string // a benchmark's name up to /impl=
	unit     string
	own      string // weft's impl
	peers    []string
}

func (r row) name(impl string) string { return r.workload + "/impl=" + impl }

// A section is rows that are shown together.
type section struct {
	title string
	rows  []row
}

var peerTitles = map[string]string{
	"go": "Go", "fiber": "Boost.Fiber", "fcontext": "Boost fcontext", "pthreads": "pthreads", "signal": "bare signal",
}

// one returns a row of time for one CPU, with Go as its first peer.
func one(title, workload string, others ...string) []row {
	return []row{{title, workload + "/cpus=1", "ns/op", "weft", append([]string{"go"}, others...)}}
}

// both adds the row for two CPUs. A C++ peer that has no such benchmark is left out.
func both(title, workload string, others ...string) []row {
	rows := one(title, workload, others...)
	return append(rows, row{title + twoCPUs, workload + "/cpus=2", "ns/op", "weft", rows[0].peers})
}

const twoCPUs = ", 2 CPUs"

// as changes the impl and the unit of rows.
func as(own, unit string, rows []row) []row {
	for i := range rows {
		rows[i].own, rows[i].unit = own, unit
	}
	return rows
}

func underPolicies(title, workload string, policies ...string) (rows []row) {
	for _, p := range policies {
		name := p
		if p == "own" {
			name = "a user's policy"
		}
		rows = append(rows, as(p, "ns/op", both(title+" under "+name, "Policy/"+workload))...)
	}
	return rows
}

func atBothQuanta(title, workload string) []row {
	return append(both(title, workload), as("weft-10ms", "ns/op", both(title+", 10 ms quantum", workload))...)
}

// speeds are the sections that count towards the mean.
var speeds = []section{
	{"Switching", slices.Concat(
		one("raw switch", "Switch", "fcontext"),
		one("yield, 2 threads", "Yield/threads=2", "fiber"),
		one("yield, 10,000 threads", "Yield/threads=10000", "fiber"),
		both("yield, 16 threads", "Yield/threads=16"),
		both("Cond ping-pong", "CondPingPong", "fiber", "pthreads"),
		both("Chan ping-pong", "ChanPingPong", "fiber"),
		both("Park ping-pong", "PingPong/Park"),
	)},
	{"Starting threads", slices.Concat(
		both("spawn and join", "SpawnJoin", "fiber", "pthreads"),
		both("WaitGroup.Go and Wait", "Batch/WaitGroup"),
		both("Async and Get", "Batch/Async"),
		both("Submit and Get", "Batch/Executor"),
		both("Fibonacci", "Fibonacci"),
		both("skynet", "Skynet", "fiber"),
		as("weft-eager", "ns/op", both("skynet, Eager", "Skynet", "fiber")),
	)},
	{"Uncontended", slices.Concat(
		both("Mutex, uncontended", "MutexUncontended", "fiber", "pthreads"),
		both("TryLock, uncontended", "UncontendedLock/TryLock"),
		both("RLock, uncontended", "UncontendedLock/Read"),
		both("RWMutex.Lock, uncontended", "UncontendedLock/Write"),
		both("futex.Mutex, uncontended", "UncontendedLock/Futex"),
		both("QueueLock, uncontended", "UncontendedLock/QueueLock"),
		both("Semaphore, uncontended", "UncontendedLock/Semaphore"),
		both("Signal and Broadcast to nobody", "UncontendedEvent/Signal"),
		both("WaitGroup, uncontended", "UncontendedEvent/WaitGroup"),
		both("Once that is done", "UncontendedEvent/Once"),
		both("Send and Recv, buffered", "UncontendedChan/Buffered"),
		both("TryRecv of nothing", "UncontendedChan/Empty"),
		both("RecvTimeout that need not wait", "UncontendedChan/Timeout"),
		both("RecvContext that need not wait", "UncontendedChan/Context"),
	)},
	{"Contended", slices.Concat(
		both("Mutex, 8 threads", "MutexContended", "pthreads"),
		both("Mutex, holders that yield", "ContendedLock/Mutex"),
		both("QueueLock, holders that yield", "ContendedLock/QueueLock"),
		both("Semaphore, holders that yield", "ContendedLock/Semaphore"),
		both("futex.Mutex, 8 threads", "ContendedLock/Futex"),
		both("RWMutex, one write in 1,000", "ContendedLock/RareWrites"),
		both("RWMutex, one write in 10", "ContendedLock/FrequentWrites"),
		both("Broadcast, 8 threads", "ContendedEvent/Broadcast"),
		both("Once whose function yields", "ContendedEvent/Once"),
		both("Barrier, 8 threads", "ContendedEvent/Barrier"),
		both("Add and Done, 8 threads", "ContendedEvent/WaitGroup"),
		both("8 to 8 on a buffered Chan", "ContendedChan/Buffered"),
		both("8 to 8 on an unbuffered Chan", "ContendedChan/Unbuffered"),
	)},
	{"Time, contexts and descriptors", slices.Concat(
		both("50,000 sleep 20 times for 1 ms", "Sleep/Alike"),
		both("50,000 sleep 20 times for up to 4 ms", "Sleep/Scattered"),
		both("a timeout of 100 µs", "Sleep/Expiry"),
		both("ping-pong with timeouts", "Limit/Timeout"),
		both("ping-pong with one context", "Limit/Context"),
		both("ping-pong with new contexts", "Limit/NewContext"),
		both("sends with timeouts", "Limit/SendTimeout"),
		both("sends with one context", "Limit/SendContext"),
		both("Semaphore with one context", "Limit/AcquireContext"),
		both("a wait that is cancelled", "Limit/Cancel"),
		both("ping-pong over pipes", "PingPong/Pipe"),
	)},
	{"Select and sockets", slices.Concat(
		both("Select of 2, one ready", "Select/Ready2"),
		both("Select of 4, all ready", "Select/Ready4"),
		both("Select of 2, none ready, with a default", "Select/Default"),
		both("Select ping-pong, with a done channel", "Select/PingPong"),
		both("Select from 4 senders", "Select/FanIn"),
		both("8 Selects between sending and receiving", "Select/Duplex"),
		both("a round trip on one connection", "Echo/Local1"),
		both("a round trip on 100 connections", "Echo/Local100"),
		both("serving 10,000 connections", "Echo/Served10000"),
	)},
	{"Under a policy", slices.Concat(
		underPolicies("64 yield", "Yield64", "FIFO", "Priority", "MLFQ", "SRPT", "BSD", "EDF", "Lottery", "Stride", "EEVDF", "own"),
		underPolicies("spawn and join", "SpawnJoin", "Priority", "own"),
		underPolicies("Chan ping-pong", "ChanPingPong", "Priority", "EEVDF", "own"),
		underPolicies("50,000 sleep", "Sleep", "Priority"),
	)},
	{"Programs", slices.Concat(
		both("prime sieve", "Program/Sieve"),
		both("quicksort", "Program/Quicksort"),
		both("clients and servers", "Program/Server"),
		atBothQuanta("mixed work", "Mixed"),
		atBothQuanta("go/format", "Format"),
		atBothQuanta("compression", "Compress"),
	)},
	{"Unmodified Go under weft run", slices.Concat(
		both("chan ping-pong", plain+"ChanPingPong"),
		both("sync.Mutex ping-pong", plain+"MutexPingPong"),
		both("select ping-pong", plain+"SelectPingPong"),
		both("go and Wait", plain+"Spawn"),
		both("messages under context.WithTimeout", plain+"Timeouts"),
		both("net/http on 10,000 connections", plain+"HTTP10000"),
	)},
}

var otherFigures = section{"Latency, memory and the rest", slices.Concat(
	as("weft", "p50-ns", both("sleeper's lateness, median", "Lateness")),
	as("weft", "p99-ns", both("sleeper's lateness, 99th percentile", "Lateness")),
	as("weft", "p50-ns", both("reader's lateness, median", "Readiness")),
	as("weft", "p99-ns", both("reader's lateness, 99th percentile", "Readiness")),
	as("weft", "B/parked", one("memory of a parked thread, of 100,000", "Memory/threads=100000")),
	as("weft", "B/parked", one("memory of a parked thread, of a million", "Memory/threads=1000000")),
	as("weft", "B/ended", one("memory kept per ended thread, of a million", "Memory/threads=1000000")),
	as("weft", "B/parked", one("memory of a sleeper under weft run, of a million", plain+"Sleepers")),
	[]row{
		{"OS threads for 10,000 connections under weft run", plain + "HTTP10000/cpus=2", "OS-threads", "weft", []string{"go"}},
		{"GC pause, 100,000 threads", "Collection/threads=100000/cpus=2", "pause-ns", "weft", []string{"go"}},
		{"GC pause, a million threads", "Collection/threads=1000000/cpus=2", "pause-ns", "weft", []string{"go"}},
		{"GC CPU time, 100,000 threads", "Collection/threads=100000/cpus=2", "cpu-ns", "weft", []string{"go"}},
		{"GC CPU time, a million threads", "Collection/threads=1000000/cpus=2", "cpu-ns", "weft", []string{"go"}},
		{"one preemption", "Preemption/cpus=1", "ns/op", "weft", []string{"signal"}},
		{"signals per ms, one runnable thread", "Preemption/cpus=1", "signals/ms", "weft-alone", nil},
		{"Mask and Restore", "Mask/cpus=1", "ns/op", "weft", nil},
		{"one explored schedule", "Explore/cpus=1", "ns/op", "weft", nil},
	},
)}
