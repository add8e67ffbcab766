package dev.varve.client.protocol;

import dev.varve.client.Schedule;
import java.time.Duration;
import org.apache.hadoop.classification.InterfaceAudience;

/** The implementation of {@link Schedule}. */
@InterfaceAudience.Private
public record ScheduleRecord(Duration period, int keep) implements Schedule {}
