package lab

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/weft/weft/uthread/policy"
)

// The fields of a job as text, which are the same in ParseJob and ReadJobs.

// keys are the names of the fields.
var keys = []string{"name", "work", "at", "burst", "io", "period", "deadline", "budget", "hard", "priority", "nice", "weight", "affinity"}

var startsWithKey = regexp.MustCompile(`^\w+\s*=`)

// ParseJob reads a job from its name and then its other fields, as in "A,work=5ms,at=1ms". The keys are those of [Job], in any
// letter case, and each may be given once. A time needs its unit. hard is yes or no, and an affinity is CPUs and ranges of them
// with spaces or plus signs between, such as "0 2-3". Spaces around any part do not count.
func ParseJob(spec string) (Job, error) {
	var j Job
	fields := strings.Split(spec, ",")
	name := trim(fields[0])
	if name == "" || startsWithKey.MatchString(name) {
		return Job{}, errors.New("a job starts with its name, as in A,work=5ms")
	}
	if err := j.set("name", name, ""); err != nil {
		return Job{}, err
	}
	given := []string{"name"}
	for _, field := range fields[1:] {
		key, value, _ := strings.Cut(field, "=")
		if key = strings.ToLower(trim(key)); trim(field) == "" {
			continue
		} else if slices.Contains(given, key) {
			return Job{}, fmt.Errorf("%s is given twice", key)
		}
		given = append(given, key)
		if err := j.set(key, trim(value), ""); err != nil {
			return Job{}, err
		}
	}
	return j, j.check()
}

// trim also drops the invisible characters that come with pasted text.
func trim(s string) string {
	return strings.TrimFunc(s, func(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' })
}

// set reads one field. unit, unless it is empty, is that of a time which has none.
func (j *Job) set(key, value, unit string) (err error) {
	if d := j.time(key); d != nil {
		*d, err = parseTime(value, unit)
	} else {
		err = j.setOther(key, value)
	}
	if errors.Is(err, errUnknownKey) {
		return fmt.Errorf("unknown key %s; the keys are %s", quote(key), strings.Join(keys, ", "))
	} else if err != nil {
		return fmt.Errorf("%s is %s; %w", key, quote(value), err)
	}
	return nil
}

func (j *Job) time(key string) *time.Duration {
	switch key {
	case "work":
		return &j.Work
	case "at":
		return &j.At
	case "burst":
		return &j.Burst
	case "io":
		return &j.IO
	case "period":
		return &j.Period
	case "deadline":
		return &j.Deadline
	case "budget":
		return &j.Budget
	}
	return nil
}

var errUnknownKey = errors.New("unknown key")

func (j *Job) setOther(key, value string) (err error) {
	switch key {
	case "name":
		if j.Name = value; !utf8.ValidString(value) || strings.ContainsFunc(value, unprintable) {
			err = errors.New("it must be printable")
		}
	case "hard":
		j.Hard, err = parseYes(value)
	case "priority":
		j.Priority, err = parseWhole(value)
	case "nice":
		j.Nice, err = parseWhole(value)
	case "weight":
		if j.Weight, err = parseWhole(value); err == nil && j.Weight < 1 {
			err = errors.New("it must be at least 1")
		}
	case "affinity":
		j.Affinity, err = parseAffinity(value)
	default:
		err = errUnknownKey
	}
	return err
}

// unprintable allows the two joiners, which emoji and some scripts need.
func unprintable(r rune) bool { return !unicode.IsGraphic(r) && r != '\u200c' && r != '\u200d' }

func parseTime(value, unit string) (time.Duration, error) {
	text := strings.ToLower(value)
	if i := strings.IndexFunc(text, unicode.IsSpace); i > 0 && !strings.ContainsAny(text[i:], "0123456789") {
		text = text[:i] + trim(text[i:]) // between a number and its unit
	}
	if unit != "" {
		if number, err := strconv.ParseFloat(text, 64); err == nil { // which a spreadsheet may have given an exponent
			text = strconv.FormatFloat(number, 'f', -1, 64) + unit
		}
	}
	d, err := time.ParseDuration(text)
	switch {
	case err != nil && strings.Contains(text, ","):
		return 0, errors.New("write a fraction with a point, and no separator between thousands")
	case err != nil || d < 0 || d > maxTime:
		return 0, fmt.Errorf("it must be a time from 0 to %dh with its unit, such as 5ms", maxTime/time.Hour)
	}
	return d, nil
}

// threeDecimals matches what is a fraction in some countries, and a number of thousands in others.
var threeDecimals = regexp.MustCompile(`^-?[1-9]\d{0,2}\.\d{3}$`)

// parseWhole also takes one as a spreadsheet may show it, such as 2.0 or 1E+03.
func parseWhole(value string) (int, error) {
	text := strings.Replace(value, "−", "-", 1)
	if n, err := strconv.Atoi(text); err == nil {
		return n, nil
	}
	if x, err := strconv.ParseFloat(text, 64); err == nil && x == math.Trunc(x) && math.Abs(x) < 1e15 && !threeDecimals.MatchString(text) {
		return int(x), nil
	}
	return 0, errors.New("it must be a whole number")
}

func parseYes(value string) (bool, error) {
	switch strings.ToLower(value) {
	case "yes", "y", "true", "1":
		return true, nil
	case "no", "n", "false", "0":
		return false, nil
	}
	return false, errors.New("it must be yes or no")
}

func parseAffinity(value string) (policy.Affinity, error) {
	if strings.EqualFold(value, "any") {
		return policy.Affinity{}, nil
	}
	bad := fmt.Errorf("it must be CPUs from 0 to %d or ranges of them, such as 0 2-3", policy.MaxCPUs-1)
	var cpus []int
	for part := range strings.FieldsFuncSeq(value, func(r rune) bool { return r == '+' || unicode.IsSpace(r) }) {
		from, to, isRange := strings.Cut(part, "-")
		if !isRange {
			to = from
		}
		first, firstErr := strconv.Atoi(from)
		last, lastErr := strconv.Atoi(to)
		if firstErr != nil || lastErr != nil || first > last || last >= policy.MaxCPUs || len(cpus) > policy.MaxCPUs {
			return policy.Affinity{}, bad
		}
		for cpu := first; cpu <= last; cpu++ {
			cpus = append(cpus, cpu)
		}
	}
	if cpus == nil {
		return policy.Affinity{}, bad
	}
	return policy.OnCPUs(cpus...), nil
}

// quote shows a piece of input in an error, or the start of a long one.
func quote(s string) string {
	const longest = 60
	if utf8.RuneCountInString(s) > longest {
		return fmt.Sprintf("%.*q…", longest, s)
	}
	return strconv.Quote(s)
}
