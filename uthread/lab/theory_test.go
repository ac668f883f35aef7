package lab_test

import (
	"encoding/xml"
	"io"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/lab"
	"github.com/weft/weft/uthread/policy"
)

// The jobs have a mean size of 1 ms, and the expected times are in milliseconds.
func TestSimulatorAgreesWithQueueingTheory(t *testing.T) {
	const load = 0.6
	pollaczekKhinchine := func(meanSquare float64) float64 { return 1 + load*meanSquare/(2*(1-load)) }
	bimodal := lab.Bimodal(ms/2, 11*ms/2, 0.1)
	for name, c := range map[string]struct {
		policy    policy.Policy
		cpus      int
		sizes     lab.Sizes
		mean, p99 float64
	}{
		"M/M/1 FIFO":         {policy.FIFO(), 1, lab.Exponential(ms), 1 / (1 - load), math.Log(100) / (1 - load)},
		"M/M/1 round robin":  {policy.RoundRobin(), 1, lab.Exponential(ms), 1 / (1 - load), 0},
		"M/D/1 FIFO":         {policy.FIFO(), 1, lab.Fixed(ms), pollaczekKhinchine(1), 0},
		"M/G/1 FIFO":         {policy.FIFO(), 1, bimodal, pollaczekKhinchine(0.9*0.5*0.5 + 0.1*5.5*5.5), 0},
		"M/G/1 Pareto FIFO":  {policy.FIFO(), 1, lab.Pareto(ms, 4), pollaczekKhinchine(9.0 / 8), 0},
		"M/G/1 sampled FIFO": {policy.FIFO(), 1, lab.Sampled(ms/2, ms/2, 2*ms), pollaczekKhinchine(1.5), 0},
		"M/G/1 round robin":  {policy.RoundRobin(), 1, bimodal, 1 / (1 - load), 0},
		"M/M/2 FIFO":         {policy.FIFO(), 2, lab.Exponential(ms), 1 / (1 - load*load), 0},
	} {
		const full = 100_000
		n := rig.Scale(full)
		tolerance := 0.03 * math.Sqrt(full/float64(n))
		jobs, err := lab.Random{Seed: 1, Jobs: n, Sizes: c.sizes, Load: load, CPUs: c.cpus}.Generate()
		require.NoError(t, err)
		r := run(t, uthread.Config{Virtual: true, CPUs: c.cpus, Policy: c.policy, Quantum: ms / 50}, jobs...)
		t.Logf("%s: %v, and %.4gms in theory", name, r.Turnaround.Mean, c.mean)
		assert.InEpsilon(t, c.mean, float64(r.Turnaround.Mean)/1e6, tolerance, name)
		assert.InEpsilon(t, load, r.Utilization, tolerance/2, name)
		if c.p99 > 0 {
			assert.InEpsilon(t, c.p99, float64(r.Turnaround.P99)/1e6, 2*tolerance, name)
		}
	}
}

func TestParetoHasItsMeanAndItsTail(t *testing.T) {
	for _, shape := range []float64{1, 1.5, 2} {
		jobs, err := lab.Random{Jobs: 300_000, Sizes: lab.Pareto(ms, shape), Load: 1}.Generate()
		require.NoError(t, err)
		least, total, long := time.Hour, time.Duration(0), 0
		for _, j := range jobs {
			least, total = min(least, j.Work), total+j.Work
		}
		for _, j := range jobs {
			if j.Work > 10*least {
				long++
			}
		}
		assert.InEpsilon(t, float64(ms), float64(total)/float64(len(jobs)), 0.05, shape)
		assert.InEpsilon(t, math.Pow(10, -shape), float64(long)/float64(len(jobs)), 0.05, shape)
	}
}

func TestSeedDecidesTheJobs(t *testing.T) {
	generate := func(seed uint64, load float64) []lab.Job {
		jobs, err := lab.Random{Seed: seed, Jobs: 20, Sizes: lab.Exponential(ms), Load: load}.Generate()
		require.NoError(t, err)
		return jobs
	}
	jobs, heavier := generate(1, 0.4), generate(1, 0.8)
	assert.Equal(t, jobs, generate(1, 0.4))
	assert.NotEqual(t, jobs, generate(2, 0.4))
	assert.Equal(t, lab.Job{Work: jobs[19].Work, At: jobs[19].At / 2}, heavier[19])
}

func TestBadWorkloadsAreRefused(t *testing.T) {
	for message, w := range map[string]lab.Random{
		"from 1 to 5000000":  {Jobs: lab.MaxJobs + 1, Load: 1, Sizes: lab.Fixed(ms)},
		"a load of 0":        {Jobs: 1, Sizes: lab.Fixed(ms)},
		"it is empty":        {Jobs: 1, Load: 1, Sizes: lab.Sampled()},
		"no Sizes":           {Jobs: 1, Load: 1},
		"must be positive":   {Jobs: 1, Load: 1, Sizes: lab.Exponential(-ms)},
		"the shape must":     {Jobs: 1, Load: 1, Sizes: lab.Pareto(ms, math.NaN())},
		"arrive or work bey": {Jobs: 9, Load: 1e-12, Sizes: lab.Fixed(time.Second)},
	} {
		_, err := w.Generate()
		assert.ErrorContains(t, err, message)
	}
}

func TestSweepRunsEachPolicyAtEachLoad(t *testing.T) {
	var reports []int
	sweep := lab.Sweep{
		Config: uthread.Config{Virtual: true}, Workload: lab.Random{Jobs: 300, Sizes: lab.Exponential(ms)}, Loads: []float64{0.9, 0.2, 1.5},
		Policies: []lab.Contender{{Name: "=<b>\x1b", New: policy.FIFO}, {Name: "srpt", New: policy.SRPT}},
		Progress: func(done, total int) { reports = append(reports, total-done) },
	}
	curves, err := sweep.Run(t.Context())
	require.NoError(t, err)
	assert.Equal(t, []int{6, 5, 4, 3, 2, 1}, reports)
	assert.Equal(t, []float64{0.2, 0.9, 1.5}, curves.Loads)
	jobs, err := lab.Random{Jobs: 300, Sizes: lab.Exponential(ms), Load: 0.9}.Generate()
	require.NoError(t, err)
	assert.Equal(t, run(t, uthread.Config{Virtual: true, Policy: policy.SRPT()}, jobs...).Turnaround, curves.Policies[1].Points[1].Turnaround)

	var picture, sheet strings.Builder
	require.NoError(t, curves.WriteSVG(&picture))
	require.NoError(t, curves.WriteCSV(&sheet))
	assert.Equal(t, 2+2*2, strings.Count(picture.String(), "<polyline"), "two of theory, and two for each policy")
	assert.NotRegexp(t, "NaN|Inf|<b>", picture.String())
	for decoder := xml.NewDecoder(strings.NewReader(picture.String())); err == nil; {
		_, err = decoder.Token()
	}
	assert.ErrorIs(t, err, io.EOF)
	assert.Contains(t, sheet.String(), "\n'=<b>\x1b,0.2,")

	sweep.Loads = []float64{0.5, -1}
	_, err = sweep.Run(t.Context())
	assert.ErrorContains(t, err, "a load of -1")
}
