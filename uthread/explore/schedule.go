package explore

import (
	"encoding/base32"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math"
	"strconv"
	"strings"
)

// A schedule is all that it takes to repeat a run, and to know that it is the same. docs/explore.md has the format.
type schedule struct {
	maxSteps    int
	steps       int
	fingerprint uint32 // of the steps
	turns       []turn // step, to and check
}

const (
	magic   = "weft"
	version = 1
)

var alphabet = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

func (s *schedule) String() string {
	b := binary.AppendUvarint(nil, uint64(s.maxSteps))
	b = binary.AppendUvarint(b, uint64(s.steps))
	b = binary.BigEndian.AppendUint32(b, s.fingerprint)
	last := 0
	for _, t := range s.turns {
		b = binary.AppendUvarint(b, uint64(t.step-last))
		b = append(binary.AppendUvarint(b, t.to), t.check)
		last = t.step
	}
	b = binary.BigEndian.AppendUint32(b, crc32.ChecksumIEEE(b))
	return magic + strconv.Itoa(version) + "-" + alphabet.EncodeToString(b)
}

func parseSchedule(text string) (*schedule, error) {
	damaged := func(format string, args ...any) (*schedule, error) {
		return nil, fmt.Errorf("%w %.60q: %s", ErrDamaged, text, fmt.Sprintf(format, args...))
	}
	head, body, _ := strings.Cut(text, "-")
	digits, ours := strings.CutPrefix(head, magic)
	if v, err := strconv.ParseUint(digits, 10, 16); !ours || err != nil {
		return damaged("it should start with %s%d-", magic, version)
	} else if v != version {
		return damaged("it is of version %d, and this release reads version %d", v, version)
	}
	b, err := alphabet.DecodeString(body)
	end := len(b) - crc32.Size
	if err != nil || end < 0 || binary.BigEndian.Uint32(b[end:]) != crc32.ChecksumIEEE(b[:end]) {
		return damaged("its checksum is wrong, so it has been changed or cut short")
	}

	f := fields{rest: b[:end]}
	s := &schedule{maxSteps: f.number(1, mostSteps)}
	s.steps = f.number(0, 2*s.maxSteps+1)
	s.fingerprint = binary.BigEndian.Uint32(f.bytes(4))
	for step := 0; len(f.rest) > 0 && !f.bad; {
		step += f.number(1, min(s.steps, s.maxSteps)-step)
		s.turns = append(s.turns, turn{step: step, to: uint64(f.number(1, math.MaxInt32)), check: f.bytes(1)[0]})
	}
	if f.bad || s.String() != text { // the last letter has spare bits, which no checksum covers
		return damaged("no search could have written it")
	}
	return s, nil
}

// fields reads the parts of a schedule. After a bad one it returns nonsense.
type fields struct {
	rest []byte
	bad  bool
}

func (f *fields) number(least, most int) int {
	n, size := binary.Uvarint(f.rest)
	if size <= 0 || n > math.MaxInt32 || int(n) < least || int(n) > most {
		f.bad = true
		return least
	}
	f.rest = f.rest[size:]
	return int(n)
}

func (f *fields) bytes(n int) (b []byte) {
	if len(f.rest) < n {
		f.bad = true
		return make([]byte, n)
	}
	b, f.rest = f.rest[:n], f.rest[n:]
	return b
}
