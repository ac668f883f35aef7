package testhost

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/weft/weft/internal/settings"
)

// A supervisor's workers.

// An answer is a worker's reply, with the output of the run that it recorded. If it gave none, the Refusal says why.
type answer struct {
	reply
	*transcript
	took    time.Duration
	overran bool // it was stopped for taking too long
}

// How long a worker may be silent, and how long its TestMain has to clean up.
const silence, grace = time.Minute, 10 * time.Second

// ask has a worker do a job, in at most some time if that is not 0. It calls progress with each number of runs that it hears of.
func ask(j job, limit time.Duration, progress func(runs int)) (a answer) {
	a.transcript = newTranscript(j.Test.Name)
	cmd, output, cleanUp, err := start(j)
	if err != nil {
		a.Refusal = "no process could be started for it: " + err.Error()
		return a
	}
	defer cleanUp()
	defer func(start time.Time) { a.took = time.Since(start) }(time.Now())
	wait := func(d time.Duration) { _ = output.SetReadDeadline(time.Now().Add(d)) } // a pipe has deadlines
	if given.Timeout > 0 {
		wait(given.Timeout) // for TestMain
	}
	var last []string // what it has printed lately
	var messages receiver
	started, answered := false, false
	for lines := bufio.NewReader(output); err == nil; {
		var line string
		line, err = lines.ReadString('\n')
		printed, m := messages.take(line)
		if a.print(printed); printed != "" && len(last) < 1000 {
			last = append(last, printed)
		}
		if m == nil {
			continue
		}
		if a.take(*m); m.Runs > 0 {
			progress(m.Runs)
		}
		switch {
		case m.Kind == replied:
			a.reply, answered = *m.Reply, true
			err = awaitExit(cmd, lines)
		case limit == 0:
			wait(silence)
		case !started:
			wait(limit)
		}
		started, last = true, last[:0]
	}
	_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // with whatever it has started; it has usually ended
	if state := cmd.Wait(); !answered {
		a.overran = errors.Is(err, os.ErrDeadlineExceeded)
		a.Refusal = fmt.Sprintf("a process that was searching it ended (%v)%s", cmp.Or(state, io.EOF), causeIn(last))
	}
	return a
}

// awaitExit does not wait for the end of the pipe, which a child of TestMain's may hold open.
func awaitExit(cmd *exec.Cmd, output io.Reader) error {
	go func() { _, _ = io.Copy(io.Discard, output) }()
	defer time.AfterFunc(grace, func() { _ = cmd.Process.Kill() }).Stop()
	return cmp.Or(cmd.Wait(), io.EOF)
}

// causeIn returns the line that best says why a process ended.
func causeIn(printed []string) string {
	if len(printed) == 0 {
		return ""
	}
	i := slices.IndexFunc(printed, func(line string) bool {
		return strings.HasPrefix(line, "fatal error: ") || strings.HasPrefix(line, "panic: ")
	})
	if i < 0 {
		i = len(printed) - 1
	}
	return fmt.Sprintf(": %.200s", strings.TrimSpace(printed[i]))
}

// supervisorsFlags write files, or choose how often tests run.
const supervisorsFlags = "blockprofile count coverprofile cpu cpuprofile memprofile mutexprofile shuffle testlogfile trace"

// start waits for a core, and gives the worker a temporary directory of its own, since a run that is dropped cleans nothing up.
func start(j job) (cmd *exec.Cmd, output *os.File, cleanUp func(), err error) {
	var undo []func() error
	cleanUp = func() {
		for _, each := range slices.Backward(undo) {
			_ = each() // the command removes what is left
		}
	}
	defer func() {
		if err != nil {
			cleanUp()
		}
	}()
	core, err := takeCore()
	if err != nil {
		return nil, nil, cleanUp, err
	}
	undo = append(undo, core.Close)
	scratch, err := os.MkdirTemp(given.Folder, "")
	if err != nil {
		return nil, nil, cleanUp, err
	}
	undo = append(undo, func() error { return os.RemoveAll(scratch) })
	output, input, err := os.Pipe()
	if err != nil {
		return nil, nil, cleanUp, err
	}
	undo = append(undo, output.Close)
	defer input.Close()

	itsJob, err := settings.Give(jobVariable, scratch+".job", j)
	if err != nil {
		return nil, nil, cleanUp, err
	}
	undo = append(undo, func() error { return os.Remove(scratch + ".job") })
	cmd = &exec.Cmd{Dir: directory, Stdout: input, Stderr: input, ExtraFiles: []*os.File{input},
		SysProcAttr: &syscall.SysProcAttr{Setpgid: true}}
	cmd.Args = slices.DeleteFunc(slices.Clone(arguments), func(argument string) bool {
		name, _, _ := strings.Cut(argument, "=")
		return strings.HasPrefix(name, "-test.") && slices.Contains(strings.Fields(supervisorsFlags), name[len("-test."):])
	})
	if cmd.Path, err = os.Executable(); err != nil {
		return nil, nil, cleanUp, err
	}
	if len(given.Emulator) > 0 {
		cmd.Args = slices.Concat(given.Emulator, []string{cmd.Path}, cmd.Args[1:])
		if cmd.Path, err = exec.LookPath(cmd.Args[0]); err != nil {
			return nil, nil, cleanUp, err
		}
	}
	// The detector must report a race each time, or it could not be shrunk.
	cmd.Env = append(slices.Clip(environment), itsJob, "TMPDIR="+scratch,
		"GORACE="+os.Getenv("GORACE")+" suppress_equal_stacks=0 suppress_equal_addresses=0 atexit_sleep_ms=0 halt_on_error=0")
	return cmd, output, cleanUp, cmd.Start()
}

// takeCore returns a locked file. The supervisors of all the packages share one for each core.
func takeCore() (*os.File, error) {
	const pause = 2 * time.Millisecond
	for i := 0; ; i++ {
		file, err := os.Create(filepath.Join(given.Folder, "core"+strconv.Itoa(i%given.Workers)))
		if err != nil {
			return nil, err
		}
		if err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); !errors.Is(err, syscall.EWOULDBLOCK) {
			return file, nil // without locks there are only more workers
		}
		if _ = file.Close(); (i+1)%given.Workers == 0 {
			time.Sleep(pause)
		}
	}
}

// note adds to the journal. One write is one line, whoever else is writing.
func note(e settings.Entry) {
	text, _ := json.Marshal(e) // it has nothing that could fail
	file, err := os.OpenFile(filepath.Join(given.Folder, settings.Journal), os.O_WRONLY|os.O_APPEND, 0)
	if err == nil {
		_, err = file.Write(append(text, '\n'))
		err = errors.Join(err, file.Close())
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "weft: the summary will be wrong:", err)
	}
}
