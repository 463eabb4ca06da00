package auditrules

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/elastic/go-libaudit/v2/auparse"
	"golang.org/x/sys/unix"

	"github.com/auditfwd/auditfwd/collect/internal/syscalls"
)

// option is one of auditctl's, with its value if it takes one.
type option struct{ flag, value string }

var (
	// verbFlags say what kind of rule a line is, and whether it is added or deleted.
	verbFlags = []string{"-a", "-A", "-d", "-w", "-W"}
	// ruleFlags make up a rule, and each takes a value. Any other option is a command by itself.
	ruleFlags = append([]string{"-p", "-S", "-F", "-C", "-k"}, verbFlags...)
)

var (
	words    = regexp.MustCompile(`(?:\\[\\ ]|\S)+`)
	unescape = strings.NewReplacer(`\\`, `\`, `\ `, " ")
)

// parser does to a Set what "auditctl -R" would do to an empty kernel.
type parser struct {
	*Set
	at origin
	// ignoring and continuing are set by -i and -c. As for auditctl's exit code, -c wins.
	ignoring, continuing bool
	// off is the place of a -e 0 that no later -e has undone.
	off *origin
	// tables holds the numbers of each architecture's system calls, by name.
	tables map[auparse.AuditArch]map[string]int
}

// parse reads auditctl's syntax. go-libaudit's own reader knows no settings, and silently drops
// the rest of a line after a stray word.
func (s *Set) parse(name, text string) {
	p := parser{Set: s, tables: map[auparse.AuditArch]map[string]int{}}
	for i, line := range strings.Split(strings.TrimPrefix(text, "\uFEFF"), "\n") {
		p.at = origin{fmt.Sprintf("%s:%d", name, i+1), p.ignoring && !p.continuing}
		if err := p.parseLine(line); err != nil {
			s.badLines = append(s.badLines, p.at.fault(err.Error(), correctTheLine))
		}
	}
	if p.off != nil {
		s.badLines = append(s.badLines, p.off.fault("-e 0 would turn auditing off", "remove the line"))
	}
}

func (p *parser) parseLine(line string) error {
	options, err := splitOptions(words.FindAllString(line, -1))
	if err != nil {
		return err
	}
	if len(options) == 2 && options[1].flag == "-k" && (options[0].flag == "-D" || options[0].flag == "-l") {
		options = []option{{options[0].flag, options[1].value}}
	}
	var parts []option
	for _, o := range options {
		if slices.Contains(ruleFlags, o.flag) {
			parts = append(parts, o)
		} else if err := p.command(o); err != nil {
			return err
		} else if o.flag == "-l" || o.flag == "-s" {
			return nil // A -i after these means "interpret".
		}
	}
	if parts == nil {
		return nil
	}
	return p.parseRule(parts)
}

// splitOptions follows getopt: a value may be joined to its flag, and flags to each other.
func splitOptions(args []string) (options []option, err error) {
	for len(args) > 0 && args[0][0] != '#' {
		arg := args[0]
		args = args[1:]
		flag, value, _ := strings.Cut(arg, "=")
		if len(arg) > 2 && arg[0] == '-' && arg[1] != '-' {
			flag, value = arg[:2], arg[2:]
		}
		valued, known := commandFlags[flag]
		if slices.Contains(ruleFlags, flag) {
			valued, known = true, true
		}
		switch {
		case !known:
			return nil, fmt.Errorf("%q is not an option of auditctl", arg)
		case !valued && value != "":
			args, value = append([]string{"-" + value}, args...), ""
		case valued && value == "" && len(args) == 0:
			return nil, fmt.Errorf("%s needs a value", flag)
		case valued && value == "":
			args, value = args[1:], args[0]
		}
		options = append(options, option{flag, unescape.Replace(value)})
	}
	return options, nil
}

func (p *parser) parseRule(options []option) error {
	verbs := slices.DeleteFunc(slices.Clone(options), func(o option) bool { return !slices.Contains(verbFlags, o.flag) })
	if len(verbs) == 0 {
		return errors.New("a rule needs -a, -A or -w")
	} else if len(verbs) > 1 {
		return fmt.Errorf("%s cannot go with %s; a rule has one of them, and takes a path as -F path= or -F dir=", verbs[1].flag, verbs[0].flag)
	}
	r := rule{origin: p.at}
	if err := r.begin(verbs[0]); err != nil {
		return err
	}
	if err := r.addTests(options); err != nil {
		return err
	}
	if err := p.addCalls(&r, options); err != nil {
		return err
	}
	if verbs[0].flag != "-d" && verbs[0].flag != "-W" {
		p.rules = append(p.rules, r)
		return nil
	}
	before, form := len(p.rules), r.settled().form()
	p.rules = slices.DeleteFunc(p.rules, func(earlier rule) bool { return earlier.settled().form() == form })
	if len(p.rules) == before {
		return errors.New("no earlier line adds this rule, and auditfwd removes no one else's")
	}
	return nil
}

var (
	lists = map[string]uint32{
		"exit": unix.AUDIT_FILTER_EXIT, "task": unix.AUDIT_FILTER_TASK, "user": unix.AUDIT_FILTER_USER,
		"exclude": unix.AUDIT_FILTER_EXCLUDE, "filesystem": unix.AUDIT_FILTER_FS, "io_uring": unix.AUDIT_FILTER_URING_EXIT,
	}
	actions = map[string]uint32{"always": unix.AUDIT_ALWAYS, "never": unix.AUDIT_NEVER}
)

// begin reads the option that says what kind of rule this is.
func (r *rule) begin(verb option) error {
	if verb.flag == "-w" || verb.flag == "-W" {
		if verb.value[0] != '/' {
			return fmt.Errorf("%s takes an absolute path, not %q", verb.flag, verb.value)
		}
		r.list, r.action, r.watch = unix.AUDIT_FILTER_EXIT, unix.AUDIT_ALWAYS, watchAsWritten
		const everything = unix.AUDIT_PERM_READ | unix.AUDIT_PERM_WRITE | unix.AUDIT_PERM_EXEC | unix.AUDIT_PERM_ATTR
		r.tests = []test{equalText(unix.AUDIT_WATCH, "/"+strings.TrimRight(verb.value[1:], "/")), equal(unix.AUDIT_PERM, everything)}
		return nil
	}
	first, second, _ := strings.Cut(strings.ToLower(verb.value), ",")
	if _, isList := lists[first]; isList {
		first, second = second, first
	}
	action, isAction := actions[first]
	list, isList := lists[second]
	if !isAction || !isList {
		return fmt.Errorf("%s takes always or never, a comma, and exit, task, user, exclude, filesystem or io_uring, not %q", verb.flag, verb.value)
	}
	r.list, r.action, r.prepend = list, action, verb.flag == "-A"
	return nil
}

func equal(field, number uint32) test {
	return test{field: field, operator: unix.AUDIT_EQUAL, number: number}
}

func equalText(field uint32, text string) test {
	return test{field: field, operator: unix.AUDIT_EQUAL, text: text}
}

// keySeparator joins a rule's keys, which the kernel takes only as one field.
const keySeparator = "\x01"

func (r *rule) addTests(options []option) error {
	var keys []string
	for _, o := range options {
		var t test
		var err error
		switch o.flag {
		case "-F":
			t, err = parseTest(o.value, r.list)
		case "-p":
			t, err = parseTest("perm="+o.value, r.list)
		case "-k":
			t, err = parseTest("key="+o.value, r.list)
		case "-C":
			t, err = parseComparison(o.value, r.list)
		default:
			continue
		}
		switch earlier := r.find(t.field); {
		case err != nil:
			return err
		case t.field == unix.AUDIT_FILTERKEY:
			keys = append(keys, t.text)
		case o.flag == "-p" && earlier != nil:
			*earlier = t
		default:
			r.tests = append(r.tests, t)
		}
	}
	key := strings.Join(keys, keySeparator)
	if key != "" {
		r.tests = append(r.tests, equalText(unix.AUDIT_FILTERKEY, key))
	}
	switch {
	case len(key) > unix.AUDIT_MAX_KEY_LEN:
		return fmt.Errorf("a rule's keys take at most %d bytes together", unix.AUDIT_MAX_KEY_LEN)
	case key != "" && userList.has(r.list) && r.find(unix.AUDIT_EXE) == nil:
		return errors.New("a key keeps a rule on the user list from ever matching")
	case len(r.tests) >= unix.AUDIT_MAX_FIELDS:
		return fmt.Errorf("a rule has at most %d tests", unix.AUDIT_MAX_FIELDS-1)
	}
	return nil
}

// find returns the rule's last test of a field, or nil.
func (r rule) find(field uint32) *test {
	for i, t := range slices.Backward(r.tests) {
		if t.field == field {
			return &r.tests[i]
		}
	}
	return nil
}

func (p *parser) addCalls(r *rule, options []option) error {
	var names []string
	for _, o := range options {
		if o.flag == "-S" {
			names = append(names, strings.FieldsFunc(strings.ToLower(o.value), func(c rune) bool { return c == ',' })...)
		}
	}
	if names != nil && !callLists.has(r.list) {
		return errors.New("-S is only for the exit and io_uring lists")
	}
	if names == nil || r.watch != noWatch {
		names = append(names, "all")
	}
	arch := architectures[0]
	if t := r.find(unix.AUDIT_ARCH); t != nil {
		arch = auparse.AuditArch(t.number)
	}
	if r.list == unix.AUDIT_FILTER_URING_EXIT {
		arch = ring
	}
	for _, name := range names {
		if name == "all" {
			r.calls.addAll()
		} else if n, known := p.table(arch)[name]; known {
			r.calls.add(n)
		} else if n, err := number(name); err == nil && n < syscallLimit {
			r.calls.add(int(n))
		} else {
			return fmt.Errorf("no system call of this architecture is known as %q (a newer one can go by its number)", name)
		}
	}
	return nil
}

// ring stands for io_uring, whose operations are the same on every architecture.
const ring auparse.AuditArch = 0

// otherNames cover the two calls that the kernel and auditctl name differently.
var otherNames = map[string]string{"pread": "pread64", "pwrite": "pwrite64", "pread64": "pread", "pwrite64": "pwrite"}

func (p *parser) table(arch auparse.AuditArch) map[string]int {
	if p.tables[arch] != nil {
		return p.tables[arch]
	}
	calls := syscalls.For(arch)
	for n := uint64(0); arch == ring && syscalls.Ring(n).Name != ""; n++ {
		calls = append(calls, syscalls.Ring(n))
	}
	numbers := map[string]int{}
	for n, call := range slices.Backward(calls) {
		numbers[call.Name] = n
		if other := otherNames[call.Name]; other != "" {
			numbers[other] = n
		}
	}
	p.tables[arch] = numbers
	return numbers
}
