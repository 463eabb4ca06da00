package main

import "github.com/spf13/cobra"

// addCompletion adds cobra's own completion command, with examples like every other.
func addCompletion(root *cobra.Command) {
	examples := map[string]string{
		"auditfwd completion":            "  source <(auditfwd completion bash)",
		"auditfwd completion bash":       "  auditfwd completion bash > ~/.local/share/bash-completion/completions/auditfwd",
		"auditfwd completion zsh":        `  auditfwd completion zsh > "${fpath[1]}/_auditfwd"`,
		"auditfwd completion fish":       "  auditfwd completion fish > ~/.config/fish/completions/auditfwd.fish",
		"auditfwd completion powershell": "  auditfwd completion powershell | Out-String | Invoke-Expression",
	}
	root.InitDefaultCompletionCmd()
	visit(root, func(cmd *cobra.Command) {
		if example, ok := examples[cmd.CommandPath()]; ok {
			cmd.Example, cmd.Long = example, "" // cobra's text is about macOS and Homebrew
		}
	})
}
