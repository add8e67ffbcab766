/**
 * Paths, locks and permissions. {@link NamespaceRunner} gives an operation a {@link
 * NamespaceReader} or a {@link NamespaceWriter}. A write resolves its paths through {@link
 * PathLocker}, and every operation states its {@link RequiredAccess} to the {@link
 * PermissionChecker}.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.namespace;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
