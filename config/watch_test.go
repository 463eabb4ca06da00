package config

import "testing"

func TestAWatchNeedsAPathAndCategoriesThatTheKernelCanAudit(t *testing.T) {
	const watch = "[[source]]\ntype = 'auditd-netlink'\n[[source.watch]]\npath = "
	testRefusals(t, "a.toml", []refusal{
		{watch + "'srv'", `:4: source[0].watch[0].path: must be absolute`},
		{watch + "'/srv/*.txt'", `:4: source[0].watch[0].path: "/srv/*.txt" is a pattern`},
		{watch + "'/srv'\ncategories = []", `:5: source[0].watch[0].categories: must list one or more of open,`},
		{watch + "'/srv'\ncategories = ['delet']", `:5: source[0].watch[0].categories: unknown value "delet"; did you mean "delete"?`},
	})
}
