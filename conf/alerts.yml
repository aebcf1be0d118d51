# Example alert rules for Prometheus, for daemons scraped under the job name "qkdrecon".
# Set the thresholds for error rate and key level to suit the link.
groups:
  - name: qkdrecon
    rules:
      - alert: QkdreconDown
        expr: up{job="qkdrecon"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The daemon does not answer; see systemctl status.

      - alert: QkdreconLinkDown
        expr: qkdrecon_link_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The link to the peer is down; qkdrecon status gives the cause.

      - alert: QkdreconOldProtocol
        expr: qkdrecon_link_protocol_version == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: The link speaks protocol 1, which has weaker seals; upgrade the other node.

      - alert: QkdreconAuthenticationFailed
        expr: increase(qkdrecon_blocks_total{status="authentication-failed"}[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: A block failed authentication; the link may have been tampered with.

      - alert: QkdreconBlocksFailing
        expr: >
          sum without (status) (increase(qkdrecon_blocks_total{status!="ok"}[15m]))
          / sum without (status) (increase(qkdrecon_blocks_total[15m])) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Over a tenth of the blocks give no key; qkdrecon audit gives the causes.

      - alert: QkdreconErrorRateHigh
        expr: qkdrecon_last_block_symbol_error_ratio > 0.08
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The error rate is above 8%; BB84 gives no key from 11%.

      - alert: QkdreconNoNewKey
        expr: increase(qkdrecon_key_bytes_total[30m]) == 0 and qkdrecon_key_available_bytes < qkdrecon_key_capacity_bytes / 2
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: No key is being made although the store has room; check the device.

      # With export, key never stays in the store: drop this rule.
      - alert: QkdreconKeyLow
        expr: qkdrecon_key_available_bytes < 32 * 100
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Fewer than a hundred 256-bit keys are left.

      # With authenticate = false there is no pool: drop this rule.
      - alert: QkdreconAuthenticationPoolLow
        expr: qkdrecon_auth_keys < 100 and qkdrecon_link_up == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Blocks that are cut off or fail their seals are draining the pool; see qkdrecon auth-pool.

      - alert: QkdreconInputSetAside
        expr: increase(qkdrecon_files_set_aside_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Input was set aside; the reason is in the inbox, under rejected/.

      # The other reasons to wait are normal, or have rules of their own.
      - alert: QkdreconWaiting
        expr: qkdrecon_waiting{reason=~"partner|random-source|authentication|alignment|settings"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No block can start; the label reason says why, and qkdrecon status what to do.

      - alert: QkdreconInputNotTaken
        expr: qkdrecon_input_problem == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The daemon cannot take some or all input; qkdrecon status gives the cause.

      # A backlog that shrinks, as after an outage, raises nothing.
      - alert: QkdreconInboxBacklog
        expr: qkdrecon_files_in_inbox > 100 and delta(qkdrecon_files_in_inbox[15m]) >= 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Files pile up in the inbox; qkdrecon status says what the node waits for.

      - alert: QkdreconKeyRequestsFailing
        expr: >
          sum without (result) (increase(qkdrecon_key_requests_total{result!="delivered"}[15m]))
          / sum without (result) (increase(qkdrecon_key_requests_total[15m])) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Over a tenth of the consumers' requests are refused; the label result says how.

      - alert: QkdreconKeysExpiring
        expr: increase(qkdrecon_keys_expired_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Keys were drawn and never collected here; check the consumer at this end.

      - alert: QkdreconCertificateExpiring
        expr: qkdrecon_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        labels: {severity: warning}
        annotations:
          summary: A certificate in use expires within 30 days; qkdrecon status names it and the remedy.
