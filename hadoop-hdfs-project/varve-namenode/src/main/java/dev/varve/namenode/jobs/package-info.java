/**
 * Background jobs: work that is too big for one transaction, done as a series of small ones called
 * steps. A kind of job is a {@link dev.varve.namenode.jobs.Worker}. {@link
 * dev.varve.namenode.jobs.JobLauncher} starts jobs, and {@link dev.varve.namenode.jobs.JobService}
 * runs them.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.jobs;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
