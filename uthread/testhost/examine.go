package testhost

import (
	"cmp"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/weft/weft/internal/settings"
	"github.com/weft/weft/uthread/explore"
	"github.com/weft/weft/uthread/internal/world"
)

// An examination is the search of one test.
type examination struct {
	*round
	test       testID
	earlier    []testID
	runs, took atomic.Int64 // by all its workers
	steps      int
	isAlone    bool
	budget     time.Duration
}

// A test's runs are dealt out in parts, each to a process. How they are dealt does not depend on the machine, so neither does the result.
const runsInPart, mostParts = 250, 64

// moreSteps is how many times as many a test has in a second search, once it has shown itself to be long.
const moreSteps = 10

// lengthen gives it those, and reports whether it has not had them already.
func (e *examination) lengthen() bool {
	if e.steps != given.Steps || e.steps > settings.MostSteps/moreSteps {
		return false
	}
	e.steps, e.budget = moreSteps*e.steps, settings.DefaultBudget
	return true
}

// conduct begins with one of the round's turns, and gives it back.
func (e *examination) conduct() (v verdict) {
	switch e.steps, e.budget = given.Steps, given.Budget; {
	case e.abandoned.Load():
		v = notSearched("-failfast stopped the search")
	case world.Links(given.Module + "/internal/gort."):
		v = notSearched("it imports weft, whose package explore is the way to search it")
	case given.Replay != "":
		v = e.replay()
	default:
		if v = e.search(); mayBeDisturbance(v.remark) && given.Workers > 1 {
			e.beAlone()
			e.runs.Store(0)
			v = e.search()
		}
	}
	if e.isAlone {
		e.company.Unlock()
	}
	<-e.turns
	v.took = time.Duration(e.took.Load())
	return v
}

// beAlone locks out the package's other workers, until conduct ends.
func (e *examination) beAlone() {
	if !e.isAlone {
		e.company.Lock()
		e.isAlone = true
	}
}

func notSearched(why string) verdict { return verdict{outcome: settings.NotSearched, remark: why} }

func (e *examination) ask(j job, limit time.Duration) answer {
	j.Test, j.Call, j.Procs, j.Steps, j.Budget = e.test, e.call, e.procs, cmp.Or(j.Steps, e.steps), e.budget
	if !e.isAlone {
		e.company.RLock()
		defer e.company.RUnlock()
	}
	note(settings.Entry{Package: e.importPath, Test: e.test.Name})
	a := ask(j, limit, func(runs int) {
		e.runs.Add(int64(runs))
		note(settings.Entry{Package: e.importPath, Test: e.test.Name, Runs: runs})
	})
	e.took.Add(int64(a.took))
	return a
}

func (e *examination) search() verdict {
	answers := e.searchParts()
	if i := slices.IndexFunc(answers, func(a answer) bool { return a.Symptom != "" }); i >= 0 {
		for _, before := range answers[:i] {
			answers[i].Runs += before.Runs
		}
		return e.establish(answers[i])
	} else if i := slices.IndexFunc(answers, func(a answer) bool { return a.Refusal != "" }); i >= 0 {
		return notSearched(answers[i].Refusal)
	} else if slices.ContainsFunc(answers, func(a answer) bool { return a.CutShort }) && e.lengthen() {
		return e.search()
	} else if first, failed := e.searchFirstRuns(answers[0]); failed {
		return e.establish(first)
	}
	v := verdict{outcome: settings.Passed, transcript: answers[0].transcript, lastWord: fmt.Sprintf("weft: no failure in %d schedules", e.runs.Load())}
	if e.runs.Load() == 1 {
		v.lastWord = "weft: no failure in 1 schedule"
	}
	if v.transcript.top.status == "SKIP" {
		v.lastWord = ""
	} else if !slices.ContainsFunc(answers, func(a answer) bool { return !a.Covered }) {
		v.lastWord += ", which are all that the strategy has"
	}
	if v.remark = answers[0].Remark; v.remark != "" {
		v.lastWord += "; " + v.remark
	}
	return v
}

// searchParts does the first part alone, since that shows whether the test can be searched. It starts no part after one that has failed.
func (e *examination) searchParts() []answer {
	parts := min((given.Runs+runsInPart-1)/runsInPart, mostParts)
	if explore.Strategy(given.Strategy) == explore.Reduced { // which cannot be split
		parts = 1
	}
	answers := make([]answer, parts)
	var over atomic.Bool
	do := func(part int) {
		answers[part] = e.ask(job{Task: searching, Seed: e.seed, Runs: (given.Runs + parts - 1 - part) / parts,
			Part: given.Shard*parts + part, Parts: given.Shards * parts}, 0)
		if a := answers[part]; a.Symptom != "" || a.Refusal != "" || a.top.status == "SKIP" || e.abandoned.Load() {
			over.Store(true)
		}
	}
	if e.isAlone {
		for part := 0; part < parts && !over.Load(); part++ {
			do(part)
		}
		return answers
	}
	do(0)
	<-e.turns
	var others sync.WaitGroup
	for part := 1; part < parts && !over.Load(); part++ {
		e.turns <- struct{}{}
		others.Go(func() {
			do(part)
			<-e.turns
		})
	}
	others.Wait()
	e.turns <- struct{}{}
	return answers
}

// searchFirstRuns is for a test that initialises something once, which only a new process does again. So each run takes one, in shrinking too.
func (e *examination) searchFirstRuns(searched answer) (found answer, failed bool) {
	const mostRuns, mostTurns = 30, 40
	for n := 0; searched.Lazy && n < min(mostRuns, searched.Runs) && found.Symptom == ""; n++ {
		found = e.ask(job{Task: sampling, Seed: e.seed, Sample: n*given.Shards + given.Shard, Length: searched.Length}, 0)
	}
	if found.Symptom == "" || found.Symptom == world.Livelock && searched.Length > e.steps/10 {
		return found, false
	}
	for omit := min(found.NumTurns, mostTurns); omit > 0; omit-- {
		if fewer := e.ask(job{Task: telling, Schedule: found.Turns[0], Omit: omit}, 0); fewer.Symptom == found.Symptom {
			found = fewer
		}
	}
	found.Runs = int(e.runs.Load())
	return found, true
}
