package search

import (
	"cmp"
	"regexp"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// A service account's name is printed, and may be asked for, with the short prefix.
const accountPrefix, shortAccountPrefix = "system:serviceaccount:", "sa:"

// ShortUser abbreviates the name of a service account.
func ShortUser(name string) string {
	if account, isAccount := strings.CutPrefix(name, accountPrefix); isAccount {
		return shortAccountPrefix + account
	}
	return name
}

// verb is what was done, in the two forms "tried to delete" and "deleted".
type verb struct{ infinitive, past string }

func (v verb) conjugate(outcome entry.Outcome) string {
	switch {
	case v.infinitive == "" || outcome == entry.Success:
		return v.past
	case outcome == entry.Unknown:
		return "asked to " + v.infinitive
	}
	return "tried to " + v.infinitive
}

// phrase is an event in words. The place is kept apart, so that a long object can be cut and not it.
type phrase struct {
	verb          verb
	object, place string
}

func (ev *Event) phrase() phrase {
	switch {
	case ev.IsRequest():
		return ev.requestPhrase()
	case ev.IsKernel():
		return ev.kernelPhrase()
	}
	return phrase{verb: verb{past: ev.Action}, object: ev.ObjectText(), place: "in " + ev.Source}
}

// User returns the person behind an event, as far as it says: the account of a login, a request's
// caller, or the user who logged in rather than the one that they became.
func (ev *Event) User() string {
	if ev.isLockout() || ev.isLogin() && ev.Account() != "" {
		return ev.Account()
	}
	if ev.IsKernel() {
		return cmp.Or(ev.Get("auid_name").Str, userByNumber(ev.Get("auid")), ev.processUser())
	}
	return cmp.Or(ev.SubjectMember("username").Str, userByNumber(ev.SubjectMember("uid")))
}

// actingAs returns the identity that User acted under, if that is another.
func (ev *Event) actingAs() string {
	if !ev.IsKernel() {
		return ev.Get("impersonated_user").Str
	}
	if auid := ev.Get("auid"); ev.isLogin() || !auid.Exists() || auid.String() == ev.SubjectMember("uid").String() {
		return ""
	}
	return ev.processUser()
}

func (ev *Event) processUser() string {
	return cmp.Or(ev.Get("uid_name").Str, userByNumber(ev.SubjectMember("uid")))
}

func userByNumber(id gjson.Result) string {
	switch text := id.String(); text {
	case "", "-1":
		return ""
	case "0":
		return "root"
	default:
		return "uid " + text
	}
}

func (ev *Event) isLogin() bool {
	if ev.IsRequest() {
		return ev.ObjectText() == "" && ev.Get("login_decision").Exists()
	}
	return ev.IsKernel() && (ev.EventType == "USER_LOGIN" || ev.EventType == "USER_AUTH" || ev.isLockout())
}

// isLockout reports whether the system barred an account, or let it in again. That is told of the account alone:
// the process's users did not do it, and were not barred.
func (ev *Event) isLockout() bool {
	return ev.IsKernel() && (strings.HasPrefix(ev.EventType, "ANOM_LOGIN_") || strings.HasPrefix(ev.EventType, "RESP_ACCT_"))
}

// ending says how the event ended, with the status code or the error's name.
func (ev *Event) ending() string {
	reason := cmp.Or(ev.Get("code").String(), ev.Get("errno").Str)
	switch ev.Outcome {
	case entry.Success:
		if ev.Get("dry_run").Bool() {
			return "dry run"
		}
		return "ok"
	case entry.Denied:
		return words("denied", reason)
	case entry.Failure:
		return words("failed", reason)
	default:
		return "unknown"
	}
}

// words joins those of its arguments that are not empty.
func words(parts ...string) string {
	var text strings.Builder
	for _, part := range parts {
		if part != "" && text.Len() > 0 {
			text.WriteByte(' ')
		}
		text.WriteString(part)
	}
	return text.String()
}

// after returns a word and a text, or nothing if the text is empty.
func after(word, text string) string {
	if text == "" {
		return ""
	}
	return word + " " + text
}

var plainArgument = regexp.MustCompile(`^[\pL\pN_@%+=:,./-]+$`)

// Command joins arguments as they would be typed in a shell.
func Command(argv []string) string {
	quoted := make([]string, len(argv))
	for i, argument := range argv {
		quoted[i] = argument
		if !plainArgument.MatchString(argument) {
			quoted[i] = "'" + strings.ReplaceAll(argument, "'", `'\''`) + "'"
		}
	}
	return strings.Join(quoted, " ")
}

// Strings returns copies of the items of a JSON array.
func Strings(array gjson.Result) []string {
	items := []string{}
	for _, item := range array.Array() {
		items = append(items, strings.Clone(item.Str))
	}
	return items
}
