/**
 * Checks that the rows of the store agree with each other, for {@code hdfs dfsadmin -verify}. It
 * takes no locks, so it needs a file system without writes. Start with {@link
 * dev.varve.namenode.verify.VerifyWorker}, which lists the checks. {@code UnfinishedJob} describes
 * the inconsistencies that a running job is allowed to leave.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.verify;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
