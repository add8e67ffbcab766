/**
 * The calls that clients make. Public methods of the {@code *Calls} classes have the signatures of
 * {@code ClientProtocol}. A call's body resolves or locks its path, hands its {@code
 * RequiredAccess} to the {@code PermissionChecker}, and does its work. {@code CallRunner} runs the
 * body, and adds what all calls share. Start reading at {@link AttributeCalls#setPermission}.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.ops;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
