package settings

import (
	"encoding/json"
	"errors"
	"os"
	"strconv"
	"strings"
	"time"
)

// SearchVariable is the environment variable by which weft test gives its tests a Search.
const SearchVariable = "WEFT_TEST_SEARCH"

// Give returns the entry of an environment that passes a value to another process. The value goes in a file, as JSON, since Linux
// allows a variable only 128 KiB and a schedule can be longer.
func Give[T any](variable, file string, value T) (entry string, err error) {
	text, err := json.Marshal(value)
	if err == nil {
		err = os.WriteFile(file, text, 0o600)
	}
	return variable + "=" + file, err
}

// Take reads what was given, and hides it from any process that this one starts.
func Take[T any](variable string, value *T) (found bool, err error) {
	file := os.Getenv(variable)
	if file == "" {
		return false, nil
	}
	text, err := os.ReadFile(file)
	if err == nil {
		err = json.Unmarshal(text, value)
	}
	return true, errors.Join(err, os.Unsetenv(variable))
}

// The defaults and limits of a Search. Those of the steps are package explore's too.
const (
	DefaultRuns   = 1000
	DefaultBudget = 2 * time.Second
	DefaultSteps  = 100_000
	MostSteps     = 100_000_000
)

// Search is what the flags of weft test tell the tests.
type Search struct {
	Runs          int
	Budget        time.Duration // for one process's share of a test's runs; 0 is no limit
	Seed          uint64
	Steps         int
	Strategy      uint8 // an explore.Strategy
	Shard, Shards int
	Timeouts      bool
	Leaks         bool
	Replay        string
	Timeout       time.Duration // go test's; 0 is none

	// Again is the command that replays a failure, but for the schedule, the test and the package. Files names that if it has no path.
	Again, Files []string
	// Arguments are for the tests themselves, and Emulator is what -exec runs them with.
	Arguments, Emulator []string
	// Module is weft's own, which a test must not import.
	Module string
	// Folder is shared by all the packages. It has the Journal, and a file to lock for each of the Workers.
	Folder  string
	Workers int
}

// ShardVariable is the environment variable that picks a part of a search, for weft test and for package explore.
const ShardVariable = "WEFT_SHARD"

// ParseShard reads i/n.
func ParseShard(text string) (shard, shards int, err error) {
	first, second, _ := strings.Cut(text, "/")
	shard, err = strconv.Atoi(strings.TrimSpace(first))
	shards, _ = strconv.Atoi(strings.TrimSpace(second))
	if err != nil || shard < 0 || shard >= shards {
		return 0, 0, errors.New("it must be i/n, with i from 0 to n-1")
	}
	return shard, shards, nil
}

// Journal is the file to which tests append an Entry on each line, as JSON.
const Journal = "journal"

// An Entry tells of progress or, if it has an Outcome, of a test that is done.
type Entry struct {
	Package, Test string
	Runs          int // since the last Entry
	Outcome       Outcome
	Remark        string // why it was not searched, or what its search left out
}

// An Outcome is what came of a test's search.
type Outcome string

// The outcomes.
const (
	Passed      Outcome = "passed"
	Failed      Outcome = "failed"
	NotSearched Outcome = "not searched"
)
