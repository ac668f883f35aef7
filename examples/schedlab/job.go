package main

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/policy"
)

const jobHelp = "a job, as `name,work=5ms[,key=value...]`; may be repeated. The keys are" + `
  work      the CPU time that it needs in all
  at        when it arrives
  burst     how long it works before it pauses; needs io or period
  io        how long it sleeps between bursts
  period    it does a burst in each period, which is its deadline under edf
  priority  higher runs first under priority
  nice      from -20 to 20; higher gets less under bsd`

// A job is the description of one thread.
type job struct {
	name                        string
	work, at, burst, io, period time.Duration
	priority, nice              int
}

func parseJob(spec string) (job, error) {
	fields := strings.Split(spec, ",")
	j := job{name: fields[0]}
	if j.name == "" || strings.Contains(j.name, "=") {
		return j, errors.New("a job starts with its name, as in A,work=5ms")
	}
	if !utf8.ValidString(j.name) || strings.ContainsFunc(j.name, func(r rune) bool { return !unicode.IsPrint(r) }) {
		return j, errors.New("the name must be printable")
	}
	given := map[string]bool{}
	for _, field := range fields[1:] {
		key, value, _ := strings.Cut(field, "=")
		if given[key] {
			return j, fmt.Errorf("%s is given twice", key)
		}
		given[key] = true
		if err := j.set(key, value); err != nil {
			return j, err
		}
	}
	switch {
	case j.work == 0:
		return j, errors.New("work must be given, and more than 0")
	case j.nice < -20 || j.nice > 20:
		return j, errors.New("nice must be from -20 to 20")
	case j.period > 0 && (j.io > 0 || j.at > 0):
		return j, errors.New("period goes with neither io nor at")
	case (j.burst > 0) != (j.io > 0 || j.period > 0):
		return j, errors.New("burst goes together with io or period")
	case j.period > 0 && j.burst > j.period:
		return j, errors.New("burst is longer than period")
	}
	j.burst = cmp.Or(j.burst, j.work)
	return j, nil
}

func (j *job) set(key, value string) (err error) {
	durations := map[string]*time.Duration{"work": &j.work, "at": &j.at, "burst": &j.burst, "io": &j.io, "period": &j.period}
	numbers := map[string]*int{"priority": &j.priority, "nice": &j.nice}
	switch d, n := durations[key], numbers[key]; {
	case d != nil:
		if *d, err = time.ParseDuration(value); err != nil || *d < 0 || *d > time.Hour {
			return fmt.Errorf("%s is %q; it must be a duration from 0 to 1h, such as 5ms", key, value)
		}
	case n != nil:
		if *n, err = strconv.Atoi(value); err != nil {
			return fmt.Errorf("%s is %q; it must be a whole number", key, value)
		}
	default:
		return fmt.Errorf("unknown key %q", key)
	}
	return nil
}

func (j job) options() []uthread.Option {
	opts := []uthread.Option{
		uthread.WithName(j.name), uthread.WithPriority(j.priority), uthread.WithNice(j.nice), uthread.WithEstimate(j.work),
	}
	if j.period > 0 {
		opts = append(opts, uthread.WithPeriod(policy.Periodic{Period: j.period, Budget: j.burst}))
	}
	return opts
}

// run does j's work in the calling thread, and returns how many deadlines it missed.
func (j job) run(arrival time.Duration) (misses int) {
	for left, due := j.work, arrival+j.period; ; due += j.period {
		uthread.Work(min(j.burst, left))
		if j.period > 0 && uthread.Now() > due {
			misses++
		}
		switch left -= j.burst; {
		case left <= 0:
			return misses
		case j.period > 0:
			uthread.NextPeriod()
		default:
			uthread.Sleep(j.io)
		}
	}
}
