package policy_test

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/weft/weft/uthread/policy"
)

// The policies that share by weight, against models that keep a list and add it up for every decision.

type lotteryModel struct {
	source  rand.Source
	waiting []*policy.Task
}

func (m *lotteryModel) Ready(t *policy.Task, _ policy.Reason, _ time.Duration) {
	m.waiting = append(m.waiting, t)
}

func (m *lotteryModel) Next(time.Duration) *policy.Task {
	slices.SortFunc(m.waiting, func(a, b *policy.Task) int { return cmp.Compare(a.ID, b.ID) })
	var tickets []*policy.Task
	for _, t := range m.waiting {
		tickets = append(tickets, slices.Repeat([]*policy.Task{t}, t.Weight)...)
	}
	if tickets == nil {
		return nil
	}
	winner := tickets[m.source.Uint64()%uint64(len(tickets))]
	m.waiting = slices.DeleteFunc(m.waiting, func(t *policy.Task) bool { return t == winner })
	return winner
}

func TestLotteryAgreesWithItsModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		seed, jobs := rapid.Uint64().Draw(t, "seed"), drawJobs(t, ms, 15, 0)
		for i := range jobs {
			jobs[i].task.Weight = between(t, "tickets", 1, 5)
		}
		agree(t, drawMachine(t), policy.Lottery(seed), &lotteryModel{source: rand.NewPCG(seed, 0)}, jobs)
	})
}

// A sharer is a task in the other two models. Its pass is its virtual time, and its service is what that is too coarse to count.
type sharer struct {
	*policy.Task
	waiting, displaces         bool
	weight, service            int64 // weight is 0 while it is blocked
	pass, deadline, lag, place int64
	seen, began                time.Duration // CPUTime
}

type sharers struct {
	quantum time.Duration
	all     []*sharer
	whole   sharer // the queue as one
}

func (m *sharers) of(t *policy.Task) *sharer {
	if t.Data == nil {
		t.Data = &sharer{Task: t}
		m.all = append(m.all, t.Data.(*sharer))
	}
	return t.Data.(*sharer)
}

func (m *sharers) slice(s *sharer) time.Duration { return cmp.Or(s.Quantum, m.quantum, policy.Forever) }

func (m *sharers) request(s *sharer) time.Duration {
	if m.slice(s) == policy.Forever {
		return ms
	}
	return m.slice(s)
}

func (s *sharer) add(service, weight int64) {
	service += s.service
	s.service = (service%weight + weight) % weight
	s.pass += (service - s.service) / weight
}

func (m *sharers) charge(s *sharer, used time.Duration) {
	if s.seen = s.CPUTime; used == 0 {
		return
	}
	var total int64
	for _, other := range m.all {
		total += other.weight
	}
	s.add(1024*int64(used), s.weight)
	m.whole.add(1024*int64(used), total)
}

func (m *sharers) catchUp(s *sharer) {
	if s.pass > m.whole.pass {
		m.whole = sharer{pass: s.pass}
	}
}

func anyone(*sharer) bool     { return true }
func byPass(a, b *sharer) int { return cmp.Compare(a.pass, b.pass) }

func (m *sharers) best(ok func(*sharer) bool, order func(a, b *sharer) int) *sharer {
	candidates := slices.DeleteFunc(slices.Clone(m.all), func(s *sharer) bool { return !s.waiting || !ok(s) })
	if len(candidates) == 0 {
		return nil
	}
	return slices.MinFunc(candidates, order)
}

type strideModel struct {
	sharers
	floor int64
}

func (m *strideModel) Ready(t *policy.Task, why policy.Reason, _ time.Duration) {
	s := m.of(t)
	switch {
	case why == policy.Yielded:
		m.charge(s, max(t.CPUTime-s.seen, m.request(s)))
	case why == policy.Expired:
		m.charge(s, t.CPUTime-s.seen)
	case s.pass <= m.whole.pass:
		s.pass, s.service = m.whole.pass, 0
	}
	if s.pass < m.floor {
		s.pass, s.service = m.floor, 0
	}
	s.waiting, s.weight = true, int64(t.Weight)
}

func (m *strideModel) Left(t *policy.Task, _ policy.Reason, _ time.Duration) {
	s := m.of(t)
	m.charge(s, t.CPUTime-s.seen)
	s.weight = 0
}

func (m *strideModel) Changed(t *policy.Task, _ time.Duration) {
	if s := m.of(t); s.waiting && s.weight != int64(t.Weight) {
		if s.pass > m.whole.pass {
			s.pass, s.service = m.whole.pass+(s.pass-m.whole.pass)*s.weight/int64(t.Weight), 0
		}
		s.weight = int64(t.Weight)
	}
}

func (m *strideModel) Next(time.Duration) *policy.Task {
	s := m.best(anyone, func(a, b *sharer) int { return cmp.Or(byPass(a, b), cmp.Compare(a.ID, b.ID)) })
	if s == nil {
		return nil
	}
	s.waiting = false
	m.catchUp(s)
	if m.best(anyone, byPass) == nil {
		m.floor = max(m.floor, s.pass)
	}
	m.floor = max(m.floor, s.pass-2*1024*int64(m.request(s))/s.weight)
	return s.Task
}

func TestStrideAgreesWithItsModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := drawMachine(t)
		agree(t, m, policy.Stride(), &strideModel{sharers: sharers{quantum: m.quantum}}, drawJobs(t, ms, 15, 20))
	})
}

func weighted(weights ...int) []job {
	jobs := batch(slices.Repeat([]int{forever}, len(weights))...)
	for i, w := range weights {
		jobs[i].task.Weight = w
	}
	return jobs
}

// The example in the chapter on proportional share of "Operating Systems: Three Easy Pieces".
func TestStrideKnownAnswer(t *testing.T) {
	assert.Equal(t, []string{"ABCCCACCABCCCACC"}, machine{quantum: ms, limit: 16}.run(t, policy.Stride(), weighted(100, 50, 250)).timeline())
}

type eevdfModel struct {
	sharers
	places int64
}

func (m *eevdfModel) chargeAll() {
	for _, s := range m.all {
		m.charge(s, s.CPUTime-s.seen)
	}
}

func (m *eevdfModel) eligible(s *sharer) bool { return s.pass <= m.whole.pass }

func (m *eevdfModel) Ready(t *policy.Task, why policy.Reason, now time.Duration) {
	s := m.of(t)
	if m.chargeAll(); why == policy.Yielded {
		m.charge(s, max(m.request(s)-(t.CPUTime-s.began), 0))
	}
	joins := s.weight != int64(t.Weight)
	if joins {
		if s.weight > 0 {
			m.Left(t, why, now)
		}
		s.weight, s.pass, s.service = int64(t.Weight), m.whole.pass, 0
		s.add(-s.lag, s.weight)
		s.displaces = m.eligible(s)
	}
	if s.waiting = true; joins || why != policy.Displaced || t.CPUTime-s.began >= m.slice(s) {
		m.places++
		s.place, s.began, s.deadline = m.places, t.CPUTime, s.pass+1024*int64(m.request(s))/s.weight
	}
}

func (m *eevdfModel) Left(t *policy.Task, _ policy.Reason, _ time.Duration) {
	m.chargeAll()
	s := m.of(t)
	limit := 2 * 1024 * int64(m.request(s))
	s.lag, s.weight, m.whole.service = min(max(s.weight*(m.whole.pass-s.pass)-s.service, -limit), limit), 0, 0
}

func (m *eevdfModel) Changed(t *policy.Task, now time.Duration) {
	if m.of(t).waiting {
		m.Ready(t, policy.Displaced, now)
	}
}

func (m *eevdfModel) Peek(time.Duration) *policy.Task {
	m.chargeAll()
	s := m.best(m.eligible, func(a, b *sharer) int {
		return cmp.Or(cmp.Compare(a.deadline, b.deadline), cmp.Compare(a.place, b.place))
	})
	if s == nil {
		return nil
	}
	return s.Task
}

func (m *eevdfModel) Next(now time.Duration) *policy.Task {
	if first := m.best(anyone, byPass); first != nil {
		m.catchUp(first)
	}
	t := m.Peek(now)
	if t != nil {
		m.of(t).waiting, m.of(t).displaces = false, false
	}
	return t
}

func (m *eevdfModel) Outranks(a, b *policy.Task) bool {
	return m.of(a).displaces && m.of(a).deadline < m.of(b).deadline
}

func (m *eevdfModel) Slice(t *policy.Task, _ time.Duration) time.Duration {
	return m.slice(m.of(t)) - (t.CPUTime - m.of(t).began)
}

func TestEEVDFAgreesWithItsModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := drawMachine(t)
		m.cpus = 1
		jobs := drawJobs(t, ms, 15, rapid.SampledFrom([]int{0, 3, 20}).Draw(t, "nicest"))
		agree(t, m, policy.EEVDF(), &eevdfModel{sharers: sharers{quantum: m.quantum}}, jobs)
	})
}

// That is the theorem of Stoica and Abdel-Wahab.
func TestEEVDFKeepsEveryTaskWithinAQuantumOfItsShare(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		weights, quantum := rapid.SliceOfN(rapid.IntRange(1, 5000), 2, 10).Draw(t, "weights"), between(t, "quantum", 1, 4)
		line := machine{quantum: time.Duration(quantum) * ms, limit: 200}.run(t, policy.EEVDF(), weighted(weights...)).timeline()[0]
		total := 0
		for _, w := range weights {
			total += w
		}
		for now := range line {
			for i, w := range weights {
				require.InDelta(t, float64(now*w)/float64(total), strings.Count(line[:now], string(rune('A'+i))), float64(quantum)+1e-3, line)
			}
		}
	})
}

func TestSharesFollowWeights(t *testing.T) {
	for _, name := range []string{"Lottery", "Stride", "EEVDF"} {
		line := machine{quantum: ms, limit: 20_000}.run(t, builtIn[name], weighted(1, 2, 7)).timeline()[0]
		for letter, want := range map[string]int{"A": 2000, "B": 4000, "C": 14_000} {
			assert.InEpsilon(t, want, strings.Count(line, letter), 0.05, "%s under %s", letter, name)
		}
	}
}

// At a weight of 1, virtual time wraps round in 104 days.
func TestSharesSurviveTheWrapOfVirtualTime(t *testing.T) {
	for _, name := range []string{"Stride", "EEVDF"} {
		line := machine{unit: time.Hour, quantum: time.Hour, limit: 20_000}.run(t, builtIn[name], weighted(1, 3)).timeline()[0]
		assert.NotContains(t, line, "AA", name)
		assert.Equal(t, 5000, strings.Count(line, "A"), name)

		jobs := weighted(1, 1024)
		jobs[1].steps = []step{work(1), sleep(3000), work(1)}
		assert.Less(t, machine{unit: time.Hour, quantum: time.Hour, limit: 6000}.run(t, builtIn[name], jobs).threads[1].end, 3005, name)
	}
}

func TestSleepingSavesUpNoClaim(t *testing.T) {
	for _, name := range []string{"Stride", "EEVDF"} {
		jobs := weighted(1024, 1024)
		jobs[1].steps = []step{work(1), sleep(100), work(forever)}
		assert.NotContains(t, machine{quantum: ms, limit: 200}.run(t, builtIn[name], jobs).timeline()[0], "BBB", name)
	}
}

// A weight beyond one CPU's worth is wasted, and is not saved up for when more tasks come.
func TestStrideOnSeveralCPUs(t *testing.T) {
	used := func(m *machine, letter string, from int) (n int) {
		for _, line := range m.timeline() {
			n += strings.Count(line[from:], letter)
		}
		return n
	}
	two := machine{cpus: 2, quantum: ms, limit: 4000}
	m := two.run(t, policy.Stride(), weighted(45, 30, 20, 4, 1))
	for letter, want := range map[string]int{"A": 3600, "B": 2400, "C": 1600, "D": 320, "E": 80} {
		assert.InEpsilon(t, want, used(m, letter, 0), 0.03, letter)
	}
	for _, before := range []int{2, 3} {
		jobs := weighted(4, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1)
		for i := before; i < len(jobs); i++ {
			jobs[i].at = 3000
		}
		assert.InEpsilon(t, 500, used(two.run(t, policy.Stride(), jobs), "A", 3000), 0.03)
	}
}

func TestNiceWeights(t *testing.T) {
	for nice, want := range map[int]int{-99: 88818, -20: 88818, -1: 1280, 0: 1024, 1: 819, 20: 12} {
		assert.Equal(t, want, policy.NiceWeight(nice))
	}
}

func TestAffinityIsASet(t *testing.T) {
	a := policy.OnCPUs(9, 0, 9, policy.MaxCPUs-1)
	assert.Equal(t, "0 9 4095", a.String())
	assert.True(t, a == policy.OnCPUs(a.CPUs()...) && a.Allows(9) && !a.Allows(8))
	assert.True(t, policy.OnCPUs().Allows(77))
	assert.False(t, policy.OnCPUs(1).Allows(77))
	assert.PanicsWithError(t, "policy: there is no CPU -1; they are numbered from 0 to 4095", func() { policy.OnCPUs(-1) })
}

type fixedLoads []policy.Load

func (l fixedLoads) CPUs() int              { return len(l) }
func (l fixedLoads) Of(cpu int) policy.Load { return l[cpu] }

// Two threads that take turns must come together again, or each turn would wake a core.
func TestEEVDFBringsAWokenTaskToALoneWaker(t *testing.T) {
	place := func(wakerHas int, task policy.Task) int {
		queue := policy.EEVDF().(policy.Partitioner).Queue(1, fixedLoads{{Tasks: wakerHas, Weight: wakerHas}, {}})
		return queue.(policy.Placer).Place(&task, 0, 0)
	}
	assert.Equal(t, 0, place(1, policy.Task{LastCPU: 1}))
	assert.Equal(t, 1, place(2, policy.Task{LastCPU: 1}))
	assert.Equal(t, 1, place(1, policy.Task{LastCPU: 1, Affinity: policy.OnCPUs(1)}))
	assert.Equal(t, 1, place(1, policy.Task{LastCPU: -1}), "a new one")
}
