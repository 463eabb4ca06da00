package config

import _ "embed"

// Example is a commented configuration to start from. The packages install it as it is.
//
//go:embed example.toml
var Example string
