package explore_test

import (
	"fmt"
	"hash/crc32"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/uthread/explore"
)

// releasedTag is the tag that the first release printed for the nth call of Check in a test.
func releasedTag(test string, n int) string {
	return fmt.Sprintf("%08x", crc32.ChecksumIEEE(fmt.Appendf(nil, "%s#%d", test, n)))
}

// pastings returns the ways in which a schedule comes back from a terminal, a chat or a script.
func pastings(value string) []string {
	command := "WEFT_REPLAY=" + value + " go test -race=true -run '^TestA$/^schedule:x=1$' example.com/a"
	all := []string{
		value, " " + value + "\r\n", "\ufeff" + value + "\u00a0", strings.ToUpper(value), value + ".",
		`"` + value + `"`, "'" + value + "'", "`" + value + "`", "“" + value + "”", "```\n" + value + "\n```",
		"schedule: " + value, "WEFT_REPLAY=" + value, "export WEFT_REPLAY='" + value + "';", `$env:WEFT_REPLAY = "` + value + `"`,
		"$ WEFT_REPLAY=" + value + " go test", "To replay it:\n\t" + command,
	}
	for i := range command {
		wrap := []string{"\n", "\r\n        ", "\\\n", " \\\r\n\t"}[i%4]
		all = append(all, command[:i]+wrap+command[i:])
	}
	return all
}

func TestReplayTakesAScheduleAsItIsPasted(t *testing.T) {
	good := fixtures[0]
	for _, text := range append(pastings(good.schedule), pastings("0a1b2c3d:"+good.schedule)...) {
		f := explore.Replay(text, good.program)
		require.ErrorContains(t, f.Err, good.failure, "%q", text)
		require.Equal(t, good.schedule, f.Schedule, "%q", text)
	}
	for _, text := range pastings("0a1b2c3d:" + good.schedule[:20]) {
		require.ErrorContains(t, explore.Replay(text, good.program).Err, "cut short", "%q", text)
	}
}

func TestCheckTakesAScheduleAsItIsPasted(t *testing.T) {
	good := fixtures[0]
	for i := range pastings(releasedTag("", 0) + ":" + good.schedule) {
		t.Setenv("WEFT_REPLAY", pastings(releasedTag(t.Name(), i+1) + ":" + good.schedule)[i])
		s := &spy{TB: t}
		result := explore.Check(s, explore.Options{Runs: 1}, func(testing.TB) { good.program() })
		require.Len(t, s.said, 1, "%q", os.Getenv("WEFT_REPLAY"))
		require.Contains(t, s.said[0], "replaying WEFT_REPLAY")
		require.Equal(t, good.schedule, result.Failure.Schedule)
	}
}

func TestEveryCheckRefusesADamagedVariable(t *testing.T) {
	good := fixtures[0].schedule
	for value, cause := range map[string]string{
		" ":                           "should start with weft1-",
		`""`:                          "should start with weft1-",
		"0a1b2c3d":                    "should start with weft1-",
		"0a1b2c3d:":                   "should start with weft1-",
		"0a1b2c3d:" + good[:20]:       "cut short",
		":" + good:                    `its tag, "", should be 8 hexadecimal digits`,
		"a1b2c3d:" + good:             `its tag, "a1b2c3d", should be`,
		"oa1b2c3d:" + good:            `its tag, "oa1b2c3d", should be`,
		"WEFT_REPLY=0a1b2c3d:" + good: "its tag",
	} {
		t.Setenv("WEFT_REPLAY", value)
		s := &spy{TB: t}
		requireFailure(t, explore.Check(s, explore.Options{}, func(testing.TB) { t.Error("the program ran") }).Failure, explore.ErrDamaged)
		require.Len(t, s.said, 1)
		assert.Contains(t, s.said[0], "WEFT_REPLAY")
		assert.Contains(t, s.said[0], cause)
	}
}

func TestTagMustPickSomeCheck(t *testing.T) {
	const complaint = "no call of Check had the tag"
	program := func(testing.TB) { torn(func(int) {}) }
	if rig.InChild() {
		for _, name := range []string{"first", "second", "parallel", "last"} {
			t.Run(name, func(t *testing.T) {
				if name == "parallel" {
					t.Parallel()
				}
				fmt.Println(name, "made", explore.Check(t, explore.Options{Runs: 2}, program).Runs, explore.Check(t, explore.Options{Runs: 2}, program).Runs)
			})
		}
		return
	}
	schedule := explore.Search(exhaustive, func() { torn(func(n int) { must(n != 3, "three") }) }).Schedule
	for _, name := range []string{"second", "parallel"} {
		out, err := rig.Child(t, "WEFT_REPLAY="+releasedTag(t.Name()+"/"+name, 2)+":"+schedule)
		require.NoError(t, err, out)
		assert.Contains(t, out, name+" made 2 1\n")
		assert.Equal(t, 3, strings.Count(out, "made 2 2\n"), out)
	}
	out, err := rig.Child(t, "WEFT_REPLAY=0a1b2c3d:"+schedule)
	require.Error(t, err, out)
	assert.Equal(t, 1, strings.Count(out, complaint+" 0a1b2c3d"), out)
}

func TestWrappedTestAlsoFailsForATagThatPicksNothing(t *testing.T) {
	if rig.InChild() {
		explore.Check(&spy{TB: t}, explore.Options{Runs: 1}, func(testing.TB) {})
		return
	}
	out, err := rig.Child(t, "WEFT_REPLAY=0a1b2c3d:"+fixtures[0].schedule)
	require.Error(t, err, out)
	assert.Contains(t, out, "no call of Check had the tag 0a1b2c3d")
}

func TestTagIsAwaitedAcrossTestsOfEveryKind(t *testing.T) {
	binary := filepath.Join(t.TempDir(), "passing")
	out, err := exec.Command("go", "test", "-c", "-o", binary, "./testdata/passing").CombinedOutput()
	require.NoError(t, err, "%s", out)
	schedule := explore.Search(explore.Options{}, lostUpdate(2, 1)).Schedule // the replay diverges, and so shows itself
	for test, args := range map[string]string{
		"TestSecond": "-test.run=^Test", "FuzzCheck/seed#0": "-test.run=Fuzz", "BenchmarkCheck": "-test.run=^$ -test.bench=. -test.benchtime=1x",
	} {
		run := func(tag string) string {
			line := append(append(strings.Fields(os.Getenv("WEFT_TEST_EXEC")), binary), strings.Fields(args)...)
			cmd := exec.Command(line[0], line[1:]...)
			cmd.Env = append(os.Environ(), "WEFT_REPLAY="+tag+":"+schedule)
			out, err := cmd.CombinedOutput()
			require.Error(t, err, "%s", out)
			return string(out)
		}
		right := run(releasedTag(test, 1))
		assert.Contains(t, right, "replaying WEFT_REPLAY", test)
		assert.NotContains(t, right, "was not replayed", test)
		assert.Contains(t, run("0a1b2c3d"), "no call of Check had the tag 0a1b2c3d", test)
	}
}
