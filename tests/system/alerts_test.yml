# For `promtool test rules`: a sound link raises nothing, and a sick one raises what it should.
rule_files: [../../conf/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="qkdrecon"}', values: 1x70}
      - {series: qkdrecon_link_up, values: 1x70}
      - {series: 'qkdrecon_blocks_total{status="ok"}', values: 0+20x70}
      - {series: 'qkdrecon_blocks_total{status="too-short"}', values: 0+1x70}
      - {series: 'qkdrecon_blocks_total{status="authentication-failed"}', values: 0x70}
      - {series: qkdrecon_last_block_symbol_error_ratio, values: 0.02x70}
      - {series: qkdrecon_link_protocol_version, values: 2x70}
      - {series: qkdrecon_input_problem, values: 0x70}
      - {series: qkdrecon_files_in_inbox, values: 100000-1000x70}
      - {series: 'qkdrecon_files_in_inbox{instance="other"}', values: 3x70}
      - {series: 'qkdrecon_key_requests_total{result="delivered"}', values: 0+100x70}
      - {series: 'qkdrecon_key_requests_total{result="unavailable"}', values: 0+2x70}
      - {series: qkdrecon_keys_expired_total, values: 5x70}
      - {series: qkdrecon_key_bytes_total, values: 0+1000x70}
      - {series: qkdrecon_key_available_bytes, values: 5000x70}
      - {series: qkdrecon_key_capacity_bytes, values: 100000x70}
      - {series: qkdrecon_auth_keys, values: 256x70}
      - {series: 'qkdrecon_waiting{reason="more-input"}', values: 1x70}
      - {series: 'qkdrecon_waiting{reason="alignment"}', values: 0x70}
      - {series: qkdrecon_files_set_aside_total, values: 3x70}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 65m, exp_samples: []}

  - interval: 1m
    input_series:
      - {series: 'up{job="qkdrecon"}', values: 0x70}
      - {series: 'qkdrecon_link_up{instance="other"}', values: 0x70}
      - {series: qkdrecon_link_up, values: 1x70}
      - {series: 'qkdrecon_blocks_total{status="ok"}', values: 7x70}
      - {series: 'qkdrecon_blocks_total{status="authentication-failed"}', values: 0+1x70}
      - {series: qkdrecon_last_block_symbol_error_ratio, values: 0.1x70}
      - {series: qkdrecon_link_protocol_version, values: 1x70}
      - {series: qkdrecon_input_problem, values: 1x70}
      - {series: 'qkdrecon_waiting{reason="alignment"}', values: 1x70}
      - {series: qkdrecon_files_in_inbox, values: 0+10x70}
      - {series: 'qkdrecon_key_requests_total{result="delivered"}', values: 0+10x70}
      - {series: 'qkdrecon_key_requests_total{result="unauthorized"}', values: 0+2x70}
      - {series: qkdrecon_keys_expired_total, values: 0+1x70}
      - {series: qkdrecon_key_bytes_total, values: 1000x70}
      - {series: qkdrecon_key_available_bytes, values: 64x70}
      - {series: qkdrecon_key_capacity_bytes, values: 100000x70}
      - {series: qkdrecon_auth_keys, values: 20x70}
      - {series: qkdrecon_files_set_aside_total, values: 0+1x70}
    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing"})
        eval_time: 65m
        exp_samples: [{labels: "{}", value: 15}]

  # A jump in the error rate raises its alert while the average is still far below.
  - interval: 1m
    input_series:
      - {series: qkdrecon_last_block_symbol_error_ratio, values: 0.02x10 0.09x10}
      - {series: qkdrecon_symbol_error_ratio, values: 0.02x10 0.02+0.002x10}
    promql_expr_test:
      - expr: count(ALERTS{alertname="QkdreconErrorRateHigh", alertstate="firing"})
        eval_time: 14m
        exp_samples: [{labels: "{}", value: 1}]

  # The clock of a test starts at 0; this certificate has 30 days and 10 minutes.
  - interval: 1m
    input_series:
      - {series: qkdrecon_certificate_expiry_timestamp_seconds, values: 2592600x20}
    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing"})
        eval_time: 9m
        exp_samples: []
      - expr: count(ALERTS{alertname="QkdreconCertificateExpiring", alertstate="firing"})
        eval_time: 12m
        exp_samples: [{labels: "{}", value: 1}]
